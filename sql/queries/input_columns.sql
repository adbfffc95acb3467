SELECT table_name, column_name, data_type
FROM duckdb_columns()
WHERE database_name = current_database() AND schema_name = 'inputs'
    AND column_name NOT IN ('piece_id', 'row_no', 'file_row')
ORDER BY table_name, column_index;
