-- Each piece that has a hash, with what lists it.
SELECT 'result' AS kind, result_id AS number, 'results' AS schema_name, view_name, piece_id, sha256
FROM store.result_pieces
WHERE sha256 IS NOT NULL AND result_id IN (SELECT unnest($results::INTEGER[]))
UNION ALL
SELECT 'input', input_id, 'inputs', i.table_name, p.piece_id, p.sha256
FROM store.input_pieces AS p
JOIN store.inputs AS i USING (input_id)
WHERE input_id IN (SELECT unnest($inputs::INTEGER[]));
