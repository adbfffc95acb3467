CREATE OR REPLACE VIEW history.intensities AS
SELECT
    v.version, i.basis, i.from_state, i.to_state, i.age_from, i.age_to, i.duration_from,
    i.time_from, i.intensity, i.formula, s.value, s.file, i.file_row, i.file_column, s.location,
    s.sha256, CASE WHEN i.formula IS NULL AND i.file_row IS NULL THEN s.value END AS graduation,
    nullif(regexp_extract(s.name, '^tables\.(\w+)$', 1), '') AS table_name, nullif(s.covers, '') AS covers
FROM store.version_readings AS v
JOIN store.intensities AS i USING (reading_id)
JOIN store.sources AS s ON s.reading_id = i.reading_id AND s.key = i.source_key
ORDER BY v.version, i.basis, i.position;

COMMENT ON VIEW history.intensities IS 'Every basis: a row for each formula, each graduation and each cell of a table.';
COMMENT ON COLUMN history.intensities.basis IS 'The name of the basis.';
COMMENT ON COLUMN history.intensities.from_state IS 'The state that the transition leaves.';
COMMENT ON COLUMN history.intensities.to_state IS 'The state that it enters.';
COMMENT ON COLUMN history.intensities.age_from IS 'The first age of the cell: at onset or at entry, if it has a duration or a time, unless the table is by attained age there.';
COMMENT ON COLUMN history.intensities.age_to IS 'The exact age at which the cell stops.';
COMMENT ON COLUMN history.intensities.duration_from IS 'The years in the state at which the cell starts.';
COMMENT ON COLUMN history.intensities.time_from IS 'The years since entry at which the cell starts.';
COMMENT ON COLUMN history.intensities.intensity IS 'The cell as a yearly intensity; or, in a named table of factors, as the number that its formula takes.';
COMMENT ON COLUMN history.intensities.table_name IS 'The name of the table, if a formula uses it by name. Its cells are listed for each transition that does.';
COMMENT ON COLUMN history.intensities.covers IS 'The factors, ages and duration of the cell, as its table labels them.';
COMMENT ON COLUMN history.intensities.formula IS 'The formula, if this is not a cell.';
COMMENT ON COLUMN history.intensities.graduation IS 'The study that fits it to experience, if it is neither.';
COMMENT ON COLUMN history.intensities.file_row IS 'The row of the file that holds the cell.';
COMMENT ON COLUMN history.intensities.file_column IS 'The heading of its column.';
