SELECT r.study, r.kind, r.fingerprint, r.calculated_in_version, list(w.view_name ORDER BY w.view_name) AS views
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.workings AS w USING (result_id)
WHERE v.version = $version
GROUP BY ALL
ORDER BY r.study;
