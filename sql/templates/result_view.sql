CREATE OR REPLACE VIEW history.{view} AS
SELECT
    p.version, p.study, p.id_prefix || (p.figure_offset + t.row_no)::VARCHAR AS figure_id, c.variant,
    {columns},
    map(c.grid_keys, c.grid_numbers) AS grid,
    map(coalesce(c.factor_names, []), coalesce(c.factor_labels, [])) AS factors
FROM results.{view} AS t
JOIN store.placed_pieces AS p ON p.piece_id = t.piece_id AND p.view_name = {view_name}
JOIN store.cases AS c ON c.result_id = p.result_id AND c.case_no = t.case_no
ORDER BY p.version, p.study, p.figure_offset + t.row_no;
