SELECT free_blocks > greatest(total_blocks / 3, 128) OR (SELECT max(version) FROM store.versions) % 50 = 0
FROM pragma_database_size()
WHERE database_name = current_database();
