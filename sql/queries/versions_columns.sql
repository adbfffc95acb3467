SELECT column_name, comment
FROM duckdb_columns()
WHERE (database_name, schema_name, table_name) = (current_database(), 'main', 'versions');
