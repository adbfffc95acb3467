-- The range lets the scan skip the rest of the table.
SELECT * FROM {table} WHERE piece_id BETWEEN {first} AND {last} AND piece_id IN ({ids});
