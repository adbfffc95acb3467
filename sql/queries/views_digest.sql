SELECT comment
FROM duckdb_tables()
WHERE (database_name, schema_name, table_name) = (current_database(), 'store', 'migrations');
