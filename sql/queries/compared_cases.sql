-- One study's cases in a version, with what tells them apart.
SELECT
    c.variant, c.labels,
    map(coalesce(c.factor_names, []), coalesce(c.factor_labels, [])) AS factors
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.cases AS c USING (result_id)
WHERE v.version = $version AND r.study = $study
ORDER BY c.case_no;
