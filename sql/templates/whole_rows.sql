-- The rows of results that formats 1 and 2 stored whole, with the columns that were sealed then.
SELECT
    piece_id AS result_id, row_no AS figure_no, MAP {{{prefixes}}}[piece_id] || row_no AS figure_id,
    * EXCLUDE (piece_id, row_no)
FROM {schema}.{table}
WHERE piece_id IN ({numbers});
