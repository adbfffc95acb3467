-- Each table of results, with the names of its columns.
SELECT table_name, list(column_name ORDER BY column_index)
FROM duckdb_columns()
WHERE database_name = current_database() AND schema_name = 'results'
GROUP BY table_name;
