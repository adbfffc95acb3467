SELECT r.fingerprint, r.result_id, r.study, v.version IS NOT NULL AS is_newest
FROM store.results AS r
LEFT JOIN store.version_results AS v
    ON v.result_id = r.result_id AND v.version = (SELECT max(version) FROM store.versions)
ORDER BY r.study;
