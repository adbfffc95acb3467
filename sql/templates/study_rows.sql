SELECT * EXCLUDE (version, study, grid, factors)
FROM history.{view}
WHERE version = {version} AND study = $study;
