SELECT coalesce(max(input_id), 0) FROM store.inputs;
