-- The sources of some figures of one study. Of a long run of one table's cells, only the ends.
WITH numbered AS (
    SELECT
        figure_id, owner, position, name, covers, value, file, location, sha256,
        row_number() OVER (run ORDER BY position) AS place, count(*) OVER run AS cells
    FROM store.figure_sources
    WHERE version = $version
        AND study = $study
        AND list_contains($figure_ids, figure_id)
    WINDOW run AS (PARTITION BY figure_id, owner, file, name)
)
SELECT
    figure_id, owner, name, covers, value, file, location, sha256,
    if(cells > $most AND place = $most - 1, cells - $most, 0) AS left_out_after
FROM numbered
WHERE place < $most OR place = cells
ORDER BY figure_id, owner, position;
