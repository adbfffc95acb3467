-- From the sealed tables themselves, since no seal covers a view.
SELECT t.* EXCLUDE (piece_id, row_no) REPLACE (t.file_row + p.file_row_offset AS file_row)
FROM store.input_pieces AS p
JOIN inputs.{view} AS t USING (piece_id)
WHERE p.input_id = $input_id
ORDER BY p.row_offset + t.row_no;
