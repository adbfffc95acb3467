SELECT case_no, key, age_from, age_to, lag, at_entry, scopes
FROM store.reads
WHERE result_id = $result_id AND case_no IN (SELECT unnest($cases::INTEGER[]));
