DELETE FROM store.file_parts
WHERE sha256 NOT IN (SELECT held_sha256 FROM store.held_files WHERE held_sha256 IS NOT NULL);

DELETE FROM store.file_pieces WHERE piece_id NOT IN (SELECT piece_id FROM store.file_parts);
