SELECT owner, name, covers, value, file, location, sha256
FROM store.figure_sources
WHERE version = $version AND result_id = $result_id AND figure_id = $figure_id
ORDER BY owner, position;
