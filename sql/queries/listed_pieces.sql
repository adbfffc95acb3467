-- Each piece that has a hash, with what lists it, less those that purges have removed.
SELECT 'result' AS kind, result_id AS number, 'results' AS schema_name, view_name, piece_id, sha256
FROM store.result_pieces AS p
ANTI JOIN store.purged_parts AS d
    ON d.kind = 'result' AND d.number = p.result_id AND list_contains(d.views, p.view_name)
WHERE sha256 IS NOT NULL AND result_id IN (SELECT unnest($results::INTEGER[]))
UNION ALL
SELECT 'input', input_id, 'inputs', i.table_name, p.piece_id, p.sha256
FROM store.input_pieces AS p
JOIN store.inputs AS i USING (input_id)
WHERE input_id IN (SELECT unnest($inputs::INTEGER[])) AND input_id IN (
    SELECT v.input_id
    FROM store.version_inputs AS v
    ANTI JOIN store.purged_files AS d ON d.version = v.version AND d.file = v.file AND d.was_read
);
