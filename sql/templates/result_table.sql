CREATE TABLE results.{view} (
    piece_id INTEGER NOT NULL,
    row_no BIGINT NOT NULL,
    case_no INTEGER NOT NULL,
    {columns}
);
