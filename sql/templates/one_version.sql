-- A twin is made afresh for each version, so its number is a constant by which scans skip the past.
CREATE OR REPLACE {kind} {schema}.{view} AS
SELECT * EXCLUDE (version) FROM history.{view} WHERE version = {version};
