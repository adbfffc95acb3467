SELECT coalesce(max(result_id), 0) FROM store.results;
