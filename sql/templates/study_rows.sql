SELECT * EXCLUDE (version, study, grid) FROM history.{view} WHERE version = {version} AND study = $study;
