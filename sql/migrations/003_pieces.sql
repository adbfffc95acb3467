-- Files, results and the rows of inputs are stored in pieces, each once however many hold it.
CREATE TABLE store.file_pieces (
    piece_id INTEGER NOT NULL,
    sha256 VARCHAR NOT NULL,
    content BLOB NOT NULL
);

-- The pieces of the file that has this hash, in order.
CREATE TABLE store.file_parts (
    sha256 VARCHAR NOT NULL,
    position INTEGER NOT NULL,
    piece_id INTEGER NOT NULL,
    bytes BIGINT NOT NULL
);

-- A file that was stored whole is one piece.
INSERT INTO store.file_pieces SELECT rowid + 1, sha256, content FROM store.files;
INSERT INTO store.file_parts SELECT sha256, 0, piece_id, octet_length(content) FROM store.file_pieces;
DROP TABLE store.files;

-- A piece holds nothing that says where it stands. Its figures are numbered figure_offset + row_no,
-- and file_row_offset is added to its file_row and lineage_row.
CREATE TABLE store.result_pieces (
    result_id INTEGER NOT NULL,
    first_figure BIGINT NOT NULL,
    view_name VARCHAR NOT NULL,
    piece_id INTEGER NOT NULL,
    sha256 VARCHAR,
    row_count BIGINT NOT NULL,
    figure_offset BIGINT NOT NULL,
    file_row_offset BIGINT NOT NULL
);

-- A result that was stored whole is one piece, with no hash: its seal is of the rows themselves.
INSERT INTO store.result_pieces
SELECT result_id, min(figure_no), view_name, result_id, NULL, count(*), 0, 0
FROM store.figures
GROUP BY result_id, view_name
ORDER BY 1, 2;

-- Each table of results is changed in the same way, by templates/result_in_pieces.sql.
ALTER TABLE store.figures RENAME TO figure_rows;
ALTER TABLE store.figure_rows RENAME result_id TO piece_id;
ALTER TABLE store.figure_rows RENAME figure_no TO row_no;
ALTER TABLE store.figure_rows DROP COLUMN figure_id;

-- An input is the rows that were read from one file, in a table of the schema `inputs`.
CREATE SCHEMA inputs;

CREATE TABLE store.inputs (
    input_id INTEGER NOT NULL,
    table_name VARCHAR NOT NULL,
    digest VARCHAR NOT NULL
);

CREATE TABLE store.input_pieces (
    input_id INTEGER NOT NULL,
    row_offset BIGINT NOT NULL,
    piece_id INTEGER NOT NULL,
    sha256 VARCHAR NOT NULL,
    row_count BIGINT NOT NULL,
    file_row_offset BIGINT NOT NULL
);

CREATE TABLE store.version_inputs (
    version INTEGER NOT NULL,
    input_id INTEGER NOT NULL,
    study VARCHAR NOT NULL,
    setting VARCHAR NOT NULL,
    file VARCHAR NOT NULL,
    variants VARCHAR[] NOT NULL
);

-- A file of which only the used columns are stored. version_files has the hash of the whole file.
CREATE TABLE store.version_copies (
    version INTEGER NOT NULL,
    file VARCHAR NOT NULL,
    copy_sha256 VARCHAR NOT NULL,
    left_out VARCHAR[] NOT NULL
);

-- Only a purge removes rows. Its own are sealed, as an approval's are.
CREATE TABLE store.purges (
    purge INTEGER NOT NULL,
    purged_at TIMESTAMP NOT NULL,
    purged_by VARCHAR NOT NULL,
    message VARCHAR,
    request VARCHAR NOT NULL,
    after_version INTEGER NOT NULL
);

-- A later row for a version's file overrides an earlier one. With no copy, nothing of it is left.
CREATE TABLE store.purged_files (
    purge INTEGER NOT NULL,
    version INTEGER NOT NULL,
    file VARCHAR NOT NULL,
    copy_sha256 VARCHAR,
    removed VARCHAR[] NOT NULL,
    left_out VARCHAR[] NOT NULL,
    was_read BOOLEAN NOT NULL
);

-- The views that were taken from a result, or the warnings from a version, and the seal of the rest.
CREATE TABLE store.purged_parts (
    purge INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    number INTEGER NOT NULL,
    views VARCHAR[] NOT NULL,
    seal VARCHAR NOT NULL
);

-- Each gains a column when a study first reads it, as templates/input_column.sql does.
CREATE TABLE inputs.policies (piece_id INTEGER NOT NULL, row_no INTEGER NOT NULL, file_row BIGINT NOT NULL);
CREATE TABLE inputs.experience (piece_id INTEGER NOT NULL, row_no INTEGER NOT NULL, file_row BIGINT NOT NULL);
CREATE TABLE inputs.yield_curves (piece_id INTEGER NOT NULL, row_no INTEGER NOT NULL, file_row BIGINT NOT NULL);
