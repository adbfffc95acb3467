SELECT result_id
FROM store.results AS r
ANTI JOIN store.purged_parts AS p ON p.kind = 'result' AND p.number = r.result_id
WHERE fingerprint = $fingerprint;
