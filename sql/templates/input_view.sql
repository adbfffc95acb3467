CREATE OR REPLACE VIEW history.{view} AS
SELECT
    p.version, p.study, {columns},
    p.file, t.file_row + p.file_row_offset AS file_row, p.setting, p.variants
FROM store.placed_inputs AS p
JOIN inputs.{view} AS t USING (piece_id)
ORDER BY p.version, p.study, p.setting, p.input_id, p.row_offset + t.row_no;
