-- Each premium, with the grid values of its case one by one.
SELECT
    r.study, c.variant, c.labels, map(c.grid_keys, c.grid_numbers) AS grid, p.basis, p.product,
    p.entry_age, p.deferred_weeks, p.net_premium, p.gross_premium,
    map(coalesce(c.factor_names, []), coalesce(c.factor_labels, [])) AS factors
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN results.premiums AS p USING (result_id)
JOIN store.cases AS c USING (result_id, case_no)
WHERE v.version = $version AND r.study = $study
ORDER BY p.figure_no;
