-- The stored tables whose rows belong to whatever $column numbers.
SELECT schema_name, table_name
FROM duckdb_columns()
WHERE database_name = current_database() AND schema_name IN ('store', 'results')
    AND column_name = $column AND column_index = 1
    AND table_oid IN (SELECT table_oid FROM duckdb_tables())
ORDER BY ALL;
