-- Each view that a new version need not change, with its comments: all but the twins in `main`.
WITH views AS (
    SELECT view_oid, schema_name, view_name, sql, comment
    FROM duckdb_views()
    WHERE database_name = current_database() AND NOT internal
)
SELECT v.schema_name, v.view_name, v.sql, v.comment, list(c.comment ORDER BY c.column_index)
FROM views AS v
LEFT JOIN duckdb_columns() AS c ON c.table_oid = v.view_oid
WHERE v.schema_name <> 'main'
    OR v.view_name NOT IN (SELECT view_name FROM views WHERE schema_name = 'history')
GROUP BY ALL
ORDER BY ALL;
