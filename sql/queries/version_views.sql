-- The result views that hold rows of each study. Its main view has the first figure.
SELECT r.study, f.view_name
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.figures AS f USING (result_id)
WHERE v.version = $version
GROUP BY ALL
ORDER BY r.study, min(f.figure_no);
