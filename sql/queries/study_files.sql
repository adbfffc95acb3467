-- The files that each study calculated in this version really read.
SELECT DISTINCT r.study, s.file, s.sha256
FROM store.results AS r
JOIN store.reads USING (result_id)
JOIN store.sources AS s USING (key)
JOIN store.version_readings AS v USING (reading_id)
WHERE r.calculated_in_version = $version AND v.version = $version
ORDER BY ALL;
