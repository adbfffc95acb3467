-- From the sealed tables themselves, since no seal covers a view.
SELECT substr(r.fingerprint, 1, 12) || '-' || (p.figure_offset + t.row_no) AS figure_id, c.variant, {columns}
FROM results.{view} AS t
JOIN store.result_pieces AS p ON p.piece_id = t.piece_id AND p.view_name = {view_name}
JOIN store.results AS r ON r.result_id = p.result_id
JOIN store.cases AS c ON c.result_id = p.result_id AND c.case_no = t.case_no
WHERE p.result_id = $result_id
ORDER BY p.figure_offset + t.row_no;
