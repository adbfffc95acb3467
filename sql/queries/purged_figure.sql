-- The newest version that held a purged result with this start to its fingerprint, and its study.
SELECT v.version, r.study
FROM store.results AS r
JOIN store.purged_parts AS p ON p.kind = 'result' AND p.number = r.result_id
JOIN store.version_results AS v USING (result_id)
WHERE substr(r.fingerprint, 1, 12) = $prefix AND v.version = coalesce($version, v.version)
ORDER BY v.version DESC
LIMIT 1;
