-- Each case of each study in a version, and the bases and products that it read.
WITH owners AS (
    SELECT result_id, list(DISTINCT s.owner ORDER BY s.owner) AS owners
    FROM store.version_results AS v
    JOIN store.reads USING (result_id)
    JOIN store.sources AS s USING (key)
    JOIN store.version_readings AS w ON w.reading_id = s.reading_id AND w.version = v.version
    WHERE v.version = $version
    GROUP BY result_id
)
SELECT
    r.study, c.variant, c.labels, c.grid_keys, c.grid_numbers, coalesce(o.owners, []) AS owners,
    map(coalesce(c.factor_names, []), coalesce(c.factor_labels, [])) AS factors
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.cases AS c USING (result_id)
LEFT JOIN owners AS o USING (result_id)
WHERE v.version = $version
ORDER BY r.study, c.case_no;
