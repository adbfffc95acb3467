SELECT v.view_name, v.comment, c.column_name, c.comment
FROM duckdb_views() AS v
JOIN duckdb_columns() AS c ON c.table_oid = v.view_oid
WHERE v.schema_name = 'history' AND v.database_name = current_database()
ORDER BY v.view_name, c.column_index;
