-- Every figure that one cell of a table feeds. Edit `wanted`.
WITH wanted AS (
    SELECT DISTINCT file, location
    FROM intensities
    WHERE file = 'tables/rickayzen-1997.csv' AND file_row = 2 AND file_column = 'mu23'
)
SELECT DISTINCT f.study, f.view_name, f.figure, f.figure_id
FROM lineage AS l
JOIN wanted USING (file, location)
JOIN figures AS f USING (figure_id)
ORDER BY ALL;
