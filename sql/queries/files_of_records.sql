-- The files that a version read as policies, claims or other records: by whole columns, or into a view of inputs.
SELECT s.file
FROM store.version_readings AS v
JOIN store.sources AS s USING (reading_id)
WHERE v.version = $version AND starts_with(s.owner, 'studies/') AND regexp_full_match(s.value, '\d+ values')
    AND NOT ends_with(lower(s.file), '.toml')
UNION
SELECT v.file
FROM store.version_inputs AS v
JOIN store.inputs AS i USING (input_id)
WHERE v.version = $version AND i.table_name <> 'yield_curves'
ORDER BY ALL;
