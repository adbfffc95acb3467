SELECT sha256, list(piece_id ORDER BY position), list(bytes ORDER BY position)
FROM store.file_parts
WHERE sha256 IN (SELECT unnest($hashes::VARCHAR[]))
GROUP BY sha256
ORDER BY max(piece_id);
