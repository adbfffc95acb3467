-- Some cases' rows as they were calculated, with the columns that narrow their lineage.
SELECT t.case_no, {columns}
FROM results.{view} AS t
JOIN store.figures AS f USING (result_id, figure_no)
WHERE t.result_id = $result_id AND t.case_no IN (SELECT unnest($cases::INTEGER[]))
ORDER BY t.figure_no;
