SELECT * EXCLUDE (result_id, figure_no, figure_id, case_no)
FROM results.{view}
WHERE result_id = $result_id AND figure_id = $figure_id;
