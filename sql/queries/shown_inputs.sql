SELECT DISTINCT input_id, table_name, study, setting, variants, file
FROM store.placed_inputs
WHERE version = $version
ORDER BY study, table_name, setting, input_id;
