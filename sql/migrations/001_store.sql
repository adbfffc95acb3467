-- Rows are only ever added. Results, files and readings are stored once, under a hash of their
-- content, and a version points to them.
CREATE SCHEMA store;
CREATE SCHEMA results;
CREATE SCHEMA history;
CREATE SCHEMA approved;

CREATE TABLE store.migrations (number INTEGER NOT NULL, applied_at TIMESTAMP NOT NULL);

CREATE TABLE store.versions (
    version INTEGER NOT NULL,
    started_at TIMESTAMP NOT NULL,
    published_at TIMESTAMP NOT NULL,
    published_by VARCHAR NOT NULL,
    message VARCHAR,
    software JSON NOT NULL,
    code_sha256 VARCHAR NOT NULL,
    flow_run_id VARCHAR,
    flow_run_name VARCHAR,
    inputs_sha256 VARCHAR NOT NULL,
    warnings VARCHAR[] NOT NULL
);

-- A hash of all the rows of each reading, result, version and approval. That of a version covers
-- its readings, its results and the version before it.
CREATE TABLE store.seals (kind VARCHAR NOT NULL, number INTEGER NOT NULL, seal VARCHAR NOT NULL);

-- A later row for a version overrides an earlier one.
CREATE TABLE store.approvals (
    approval INTEGER NOT NULL,
    version INTEGER NOT NULL,
    approved BOOLEAN NOT NULL,
    approved_by VARCHAR NOT NULL,
    approved_at TIMESTAMP NOT NULL,
    message VARCHAR,
    recorded_by VARCHAR NOT NULL
);

CREATE TABLE store.files (sha256 VARCHAR NOT NULL, content BLOB NOT NULL);

CREATE TABLE store.version_files (
    version INTEGER NOT NULL,
    file VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL
);

-- A reading is what was parsed from one TOML file and the tables that it names.
CREATE TABLE store.readings (reading_id INTEGER NOT NULL, sha256 VARCHAR NOT NULL);

CREATE TABLE store.version_readings (version INTEGER NOT NULL, reading_id INTEGER NOT NULL);

CREATE TABLE store.sources (
    reading_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    key VARCHAR NOT NULL,
    owner VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    file VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    location VARCHAR NOT NULL,
    value VARCHAR NOT NULL,
    meaning VARCHAR NOT NULL,
    covers VARCHAR NOT NULL
);

CREATE TABLE store.intensities (
    reading_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    source_key VARCHAR NOT NULL,
    basis VARCHAR NOT NULL,
    from_state VARCHAR NOT NULL,
    to_state VARCHAR NOT NULL,
    formula VARCHAR,
    age_from DOUBLE,
    age_to DOUBLE,
    duration_from DOUBLE,
    time_from DOUBLE,
    intensity DOUBLE,
    file_row INTEGER,
    file_column VARCHAR
);

-- Each element of numerator and denominator holds the labels that pick out one figure.
CREATE TABLE store.printed_figures (
    reading_id INTEGER NOT NULL,
    position INTEGER NOT NULL,
    source VARCHAR NOT NULL,
    figure VARCHAR NOT NULL,
    printed DOUBLE NOT NULL,
    study VARCHAR NOT NULL,
    view_name VARCHAR NOT NULL,
    column_name VARCHAR NOT NULL,
    numerator VARCHAR[][] NOT NULL,
    denominator VARCHAR[][] NOT NULL,
    scale DOUBLE NOT NULL,
    shift DOUBLE NOT NULL,
    tolerance DOUBLE NOT NULL,
    close_tolerance DOUBLE NOT NULL,
    reason VARCHAR,
    file VARCHAR NOT NULL
);

CREATE TABLE store.results (
    result_id INTEGER NOT NULL,
    fingerprint VARCHAR NOT NULL,
    study VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    calculated_in_version INTEGER NOT NULL
);

CREATE TABLE store.version_results (version INTEGER NOT NULL, result_id INTEGER NOT NULL);

CREATE TABLE store.workings (
    result_id INTEGER NOT NULL,
    view_name VARCHAR NOT NULL,
    working VARCHAR NOT NULL
);

CREATE TABLE store.cases (
    result_id INTEGER NOT NULL,
    case_no INTEGER NOT NULL,
    variant VARCHAR NOT NULL,
    labels VARCHAR[] NOT NULL,
    grid_keys VARCHAR[] NOT NULL,
    grid_numbers DOUBLE[] NOT NULL
);

CREATE TABLE store.figures (
    result_id INTEGER NOT NULL,
    figure_no BIGINT NOT NULL,
    figure_id VARCHAR NOT NULL,
    case_no INTEGER NOT NULL,
    view_name VARCHAR NOT NULL,
    labels VARCHAR[] NOT NULL,
    followed_from_age DOUBLE,
    followed_to_age DOUBLE,
    lineage_scope VARCHAR,
    lineage_row BIGINT
);

-- Lineage is stored for each case, not for each figure, and names sources by key, not by place:
-- a result that a later version reuses is traced to that version's own files.
CREATE TABLE store.reads (
    result_id INTEGER NOT NULL,
    case_no INTEGER NOT NULL,
    key VARCHAR NOT NULL,
    age_from DOUBLE NOT NULL,
    age_to DOUBLE NOT NULL,
    lag DOUBLE NOT NULL,
    at_entry BOOLEAN NOT NULL,
    scopes VARCHAR[]
);
