SELECT DISTINCT key FROM store.reads WHERE result_id = $result_id;
