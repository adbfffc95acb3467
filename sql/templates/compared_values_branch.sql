UNION ALL
SELECT piece_id, row_no, {view_name}, {column_name}, {column} FROM results.{view}
