-- The text of store.compared_values depends on the printed figures.
SELECT schema_name || '.' || view_name, sql
FROM duckdb_views()
WHERE database_name = 'sojourn' AND view_name <> 'compared_values';
