-- Those of these results that formats 1 and 2 stored whole, and the start of their figures' ids.
SELECT DISTINCT p.result_id, coalesce(substr(r.fingerprint, 1, 12), '') || '-'
FROM store.result_pieces AS p
LEFT JOIN store.results AS r USING (result_id)
WHERE p.sha256 IS NULL AND p.result_id IN (SELECT unnest($results::INTEGER[]));
