SELECT DISTINCT table_name FROM store.inputs ORDER BY ALL;
