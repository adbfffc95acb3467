CREATE TABLE results.{view} (
    result_id INTEGER NOT NULL,
    figure_no BIGINT NOT NULL,
    figure_id VARCHAR NOT NULL,
    case_no INTEGER NOT NULL,
    {columns}
);
