SELECT coalesce(max(piece_id), 0) FROM store.file_parts;
