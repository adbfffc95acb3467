-- Each figure, with its case and what narrows that case's sources to its own.
SELECT
    r.study, f.case_no, f.figure_id, f.view_name, array_to_string(named.labels, ', ') AS figure,
    f.followed_from_age, f.followed_to_age, f.lineage_scope AS scope, f.lineage_row AS file_row
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.figures AS f USING (result_id)
JOIN store.labelled_figures AS named USING (result_id, figure_no)
WHERE v.version = $version
ORDER BY r.study, f.figure_no;
