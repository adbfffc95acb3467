-- A figure, the run that calculated it, and the versions that hold it.
WITH result AS (
    SELECT * FROM store.results WHERE result_id = $result_id
),
held AS (
    SELECT result_id, list(version ORDER BY version) AS versions
    FROM store.version_results
    WHERE result_id = $result_id
    GROUP BY result_id
)
SELECT
    r.study, r.kind, r.fingerprint, f.view_name, w.working, held.versions,
    array_to_string(f.labels, ', ') AS figure,
    (SELECT max(version) FROM store.versions) AS newest_version,
    v.version AS calculated_in_version, v.published_at, v.published_by, v.message, v.software,
    v.code_sha256, v.flow_run_id, v.flow_run_name
FROM result AS r
JOIN held USING (result_id)
JOIN store.labelled_figures AS f USING (result_id)
JOIN store.workings AS w USING (result_id, view_name)
JOIN store.cases AS c USING (result_id, case_no)
JOIN store.versions AS v ON v.version = coalesce(c.reused_from_version, r.calculated_in_version)
WHERE f.result_id = $result_id AND f.piece_id = $piece_id AND f.row_no = $row_no
    AND f.figure_id = $figure_id AND f.version = held.versions[1];
