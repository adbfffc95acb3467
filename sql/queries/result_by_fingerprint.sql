SELECT result_id FROM store.results WHERE fingerprint = $fingerprint;
