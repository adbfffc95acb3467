SELECT version, inputs_sha256, code_sha256 FROM store.versions ORDER BY version DESC LIMIT 1;
