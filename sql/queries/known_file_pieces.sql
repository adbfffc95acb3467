SELECT sha256, max(piece_id)
FROM store.file_pieces
WHERE sha256 IN (SELECT unnest($hashes::VARCHAR[]))
GROUP BY sha256;
