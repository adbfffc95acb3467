-- Every cell, formula and setting behind one figure. Edit `wanted`.
WITH wanted AS (
    SELECT figure_id
    FROM figures
    WHERE study = 'rickayzen-1997' AND view_name = 'premiums' AND figure = 'lapse=0, entry_age=30'
)
SELECT l.owner, l.name, l.covers, l.value, l.file, l.location, l.sha256
FROM lineage AS l
JOIN wanted USING (figure_id)
ORDER BY l.owner, l.name, l.covers;
