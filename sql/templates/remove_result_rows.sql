-- A piece stays for as long as any version shows it.
DELETE FROM results.{view}
WHERE piece_id NOT IN (SELECT piece_id FROM store.placed_pieces WHERE view_name = {view_name});

DELETE FROM store.figure_rows
WHERE view_name = {view_name}
    AND piece_id NOT IN (SELECT piece_id FROM store.placed_pieces WHERE view_name = {view_name});
