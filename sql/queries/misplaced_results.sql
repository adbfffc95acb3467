-- No seal covers the rows of result_pieces that migration 3 wrote, so they are worked out again.
WITH due AS (
    SELECT piece_id AS result_id, min(row_no), view_name, piece_id, NULL, count(*), 0, 0
    FROM store.figure_rows
    WHERE piece_id IN (SELECT unnest($results::INTEGER[]))
    GROUP BY piece_id, view_name
),
listed AS (
    SELECT
        result_id, first_figure, view_name, piece_id, sha256, row_count, figure_offset, file_row_offset
    FROM store.result_pieces AS p
    ANTI JOIN store.purged_parts AS d
        ON d.kind = 'result' AND d.number = p.result_id AND list_contains(d.views, p.view_name)
    WHERE result_id IN (SELECT unnest($results::INTEGER[]))
)
SELECT DISTINCT result_id
FROM ((FROM listed EXCEPT ALL FROM due) UNION ALL (FROM due EXCEPT ALL FROM listed));
