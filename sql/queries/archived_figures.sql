-- Each figure, with its case and what narrows that case's sources to its own.
SELECT
    study, case_no, figure_id, view_name, array_to_string(labels, ', ') AS figure,
    followed_from_age, followed_to_age, lineage_scope AS scope, lineage_row AS file_row
FROM store.labelled_figures
WHERE version = $version
ORDER BY study, figure_no;
