-- Some cases' rows as they were calculated, with the columns that narrow their lineage.
SELECT
    t.case_no, {columns}, f.followed_from_age, f.followed_to_age, f.lineage_scope,
    f.lineage_row + p.file_row_offset AS lineage_row
FROM results.{view} AS t
JOIN store.result_pieces AS p ON p.piece_id = t.piece_id AND p.view_name = {view_name}
JOIN store.figure_rows AS f ON f.piece_id = t.piece_id AND f.row_no = t.row_no
WHERE p.result_id = $result_id AND t.case_no IN (SELECT unnest($cases::INTEGER[]))
ORDER BY p.figure_offset + t.row_no;
