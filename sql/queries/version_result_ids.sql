-- Each result of a version, with every version that holds it.
SELECT r.study, r.result_id, list(other.version ORDER BY other.version) AS versions
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.version_results AS other USING (result_id)
WHERE v.version = $version
GROUP BY ALL
ORDER BY r.study;
