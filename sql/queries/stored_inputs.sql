SELECT input_id, table_name, digest FROM store.inputs;
