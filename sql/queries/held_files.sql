SELECT file, sha256, held_sha256, left_out, purge, lacks_read_cells
FROM store.held_files
WHERE version = $version
ORDER BY file;
