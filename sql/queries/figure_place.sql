-- Where a figure's row is stored, in the result that $version holds, or else the newest that has
-- it. Two results have the same figures if one was calculated after a purge of the other.
SELECT p.result_id, p.piece_id, $number - p.figure_offset AS row_no, p.file_row_offset
FROM store.result_pieces AS p
JOIN store.results AS r USING (result_id)
WHERE starts_with(r.fingerprint, $prefix) AND $number BETWEEN p.first_figure AND p.first_figure + p.row_count - 1
ORDER BY
    p.result_id IN (SELECT result_id FROM store.version_results WHERE version = $version) DESC,
    p.result_id DESC
LIMIT 1;
