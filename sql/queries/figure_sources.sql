SELECT owner, name, covers, value, file, location, sha256
FROM store.figure_sources
WHERE version = $version AND result_id = $result_id AND piece_id = $piece_id AND row_no = $row_no
ORDER BY owner, position;
