CREATE OR REPLACE VIEW store.files AS
SELECT f.sha256, unhex(string_agg(hex(p.content), '' ORDER BY f.position)) AS content
FROM store.file_parts AS f
JOIN store.file_pieces AS p USING (piece_id)
GROUP BY f.sha256;

-- Where each piece stands in each version. A figure's id is id_prefix and then its number.
CREATE OR REPLACE VIEW store.placed_pieces AS
SELECT
    v.version, r.result_id, r.study, p.view_name, p.piece_id, p.first_figure, p.row_count,
    p.figure_offset, p.file_row_offset, substr(r.fingerprint, 1, 12) || '-' AS id_prefix
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.result_pieces AS p USING (result_id)
-- Some pieces of a purged view may stay for another version, and would pass for all of it.
ANTI JOIN store.purged_parts AS d
    ON d.kind = 'result' AND d.number = p.result_id AND list_contains(d.views, p.view_name);

CREATE OR REPLACE VIEW store.figures AS
SELECT
    p.version, p.result_id, p.study, f.piece_id, f.row_no, p.figure_offset + f.row_no AS figure_no,
    p.id_prefix || (p.figure_offset + f.row_no)::VARCHAR AS figure_id, f.case_no, f.view_name,
    f.labels, f.followed_from_age, f.followed_to_age, f.lineage_scope,
    f.lineage_row + p.file_row_offset AS lineage_row
FROM store.figure_rows AS f
JOIN store.placed_pieces AS p ON p.piece_id = f.piece_id AND p.view_name = f.view_name;

CREATE OR REPLACE VIEW store.placed_inputs AS
SELECT
    v.version, v.input_id, i.table_name, v.study, v.setting, v.file, v.variants, p.piece_id,
    p.row_offset, p.file_row_offset
FROM store.version_inputs AS v
JOIN store.inputs AS i USING (input_id)
JOIN store.input_pieces AS p USING (input_id)
ANTI JOIN store.purged_files AS d ON d.version = v.version AND d.file = v.file AND d.was_read;
