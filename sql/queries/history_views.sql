SELECT view_name
FROM duckdb_views()
WHERE schema_name = 'history' AND database_name = current_database()
ORDER BY view_name;
