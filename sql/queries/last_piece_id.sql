SELECT coalesce(max(piece_id), 0)
FROM (SELECT piece_id FROM store.result_pieces UNION ALL SELECT piece_id FROM store.input_pieces);
