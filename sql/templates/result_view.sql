CREATE OR REPLACE VIEW history.{view} AS
SELECT
    v.version, r.study, t.figure_id, c.variant, {columns},
    map(c.grid_keys, c.grid_numbers) AS grid,
    map(coalesce(c.factor_names, []), coalesce(c.factor_labels, [])) AS factors
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN results.{view} AS t USING (result_id)
JOIN store.cases AS c USING (result_id, case_no)
ORDER BY v.version, r.study, t.figure_no;
