UNION ALL
SELECT result_id, figure_no, {view_name}, {column_name}, {column} FROM results.{view}
