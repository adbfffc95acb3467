-- The studies of a version that rest on any of $files. A movement cites an earlier version's by name.
SELECT DISTINCT r.study
FROM store.version_results AS held
JOIN store.results AS r USING (result_id)
JOIN store.reads AS used USING (result_id)
JOIN store.version_readings AS v ON v.version = held.version
JOIN store.sources AS s ON s.reading_id = v.reading_id AND s.key = used.key
JOIN (SELECT unnest($files::VARCHAR[]) AS file) AS f
    ON s.file = f.file OR starts_with(s.value, f.file || ' of version ')
WHERE held.version = $version
ORDER BY ALL;
