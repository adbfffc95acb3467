-- One that has lost rows to a purge is left out, and so is calculated afresh under a new id.
SELECT r.fingerprint, r.result_id, r.study, v.version IS NOT NULL AS is_newest
FROM store.results AS r
LEFT JOIN store.version_results AS v
    ON v.result_id = r.result_id AND v.version = (SELECT max(version) FROM store.versions)
ANTI JOIN store.purged_parts AS p ON p.kind = 'result' AND p.number = r.result_id
ORDER BY r.study;
