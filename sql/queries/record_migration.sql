INSERT INTO store.migrations (number, applied_at) VALUES (?, ?);
