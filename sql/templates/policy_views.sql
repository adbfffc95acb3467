CREATE OR REPLACE VIEW history.case_policies AS
SELECT
    p.version, p.study, p.variant, {columns},
    p.file, t.file_row + p.file_row_offset AS file_row
FROM (SELECT *, unnest(variants) AS variant FROM store.placed_inputs) AS p
JOIN inputs.policies AS t USING (piece_id)
ORDER BY p.version, p.study, p.variant, p.row_offset + t.row_no;

-- A policy is here once for each study, or a join would count its results again. So where the cases
-- of a grid read several files, it keeps only the values in which they agree.
CREATE OR REPLACE VIEW history.policies AS
WITH placed AS (
    SELECT *, min(variants) OVER of_study = max(variants) OVER of_study AS is_only_file
    FROM store.placed_inputs
    WHERE table_name = 'policies'
    WINDOW of_study AS (PARTITION BY version, study)
),
of_one_file AS (
    SELECT p.version, p.study, {columns}, p.file, t.file_row + p.file_row_offset AS file_row
    FROM placed AS p
    JOIN inputs.policies AS t USING (piece_id)
    WHERE p.is_only_file
),
of_several_files AS (
    SELECT p.version, p.study, {columns}, p.file, t.file_row + p.file_row_offset AS file_row
    FROM placed AS p
    JOIN inputs.policies AS t USING (piece_id)
    WHERE NOT p.is_only_file
)
SELECT * FROM of_one_file
UNION ALL
SELECT version, study, policy_id, {agreed}
FROM of_several_files AS f
GROUP BY version, study, policy_id
ORDER BY version, study, file_row, policy_id;
