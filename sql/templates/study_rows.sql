SELECT * EXCLUDE (version, study, grid, factors)
FROM history.{view}
WHERE version = {version} AND study = $study AND ($variant IS NULL OR variant = $variant);
