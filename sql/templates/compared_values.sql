-- The results that printed figures are compared with, a row for each value.
CREATE OR REPLACE VIEW store.compared_values AS
SELECT
    NULL::INTEGER AS piece_id, NULL::BIGINT AS row_no, NULL::VARCHAR AS view_name,
    NULL::VARCHAR AS column_name, NULL::DOUBLE AS value
WHERE false
{branches};
