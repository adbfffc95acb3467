SELECT * EXCLUDE (piece_id, row_no, case_no)
FROM results.{view}
WHERE piece_id = $piece_id AND row_no = $row_no;
