WITH sizes AS (
    SELECT result_id, view_name, count(*) AS figures
    FROM store.figures
    WHERE result_id IN (SELECT result_id FROM store.version_results WHERE version = $version)
    GROUP BY ALL
)
SELECT r.study, w.view_name, w.working, coalesce(s.figures, 0) AS figures
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.workings AS w USING (result_id)
LEFT JOIN sizes AS s USING (result_id, view_name)
WHERE v.version = $version;
