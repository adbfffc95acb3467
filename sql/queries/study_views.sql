WITH sizes AS (
    SELECT result_id, view_name, sum(row_count)::BIGINT AS figures
    FROM store.placed_pieces
    WHERE version = $version
    GROUP BY ALL
)
SELECT r.study, w.view_name, w.working, coalesce(s.figures, 0) AS figures
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.workings AS w USING (result_id)
LEFT JOIN sizes AS s USING (result_id, view_name)
WHERE v.version = $version;
