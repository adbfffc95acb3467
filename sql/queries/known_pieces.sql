-- The newest piece with each of these hashes.
SELECT sha256, max(piece_id)
FROM (SELECT sha256, piece_id FROM store.result_pieces UNION ALL SELECT sha256, piece_id FROM store.input_pieces)
WHERE sha256 IN (SELECT unnest($hashes::VARCHAR[]))
GROUP BY sha256;
