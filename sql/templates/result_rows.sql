-- From the sealed tables themselves, since no seal covers a view.
SELECT t.figure_id, c.variant, {columns}
FROM results.{view} AS t
JOIN store.cases AS c USING (result_id, case_no)
WHERE t.result_id = $result_id
ORDER BY t.figure_no;
