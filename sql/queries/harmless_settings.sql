-- Those that a user's query may change, such as the time zone: none names a file or grants leave.
SELECT list(name) FROM duckdb_settings()
WHERE NOT regexp_matches(
    name, 'access|allow|director|extension|filesystem|lock_|log_|logging|path|profil|secret'
);
