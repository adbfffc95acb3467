-- The result views that hold rows of each study. Its main view has the first figure.
SELECT study, view_name
FROM store.placed_pieces
WHERE version = $version
GROUP BY ALL
ORDER BY study, min(first_figure);
