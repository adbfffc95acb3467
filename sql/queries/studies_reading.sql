-- The studies of a version that rest on any of its $files, or on any of an earlier version's: a
-- movement cites each of those as one of $citations, and then by its hash.
SELECT DISTINCT r.study
FROM store.version_results AS held
JOIN store.results AS r USING (result_id)
JOIN store.reads AS used USING (result_id)
JOIN store.version_readings AS v ON v.version = held.version
JOIN store.sources AS s ON s.reading_id = v.reading_id AND s.key = used.key
WHERE held.version = $version AND (
    list_contains($files::VARCHAR[], s.file)
    OR list_contains($citations::VARCHAR[], split_part(s.value, ', SHA-256 ', 1))
)
ORDER BY ALL;
