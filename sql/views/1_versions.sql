CREATE OR REPLACE VIEW main.versions AS
SELECT
    v.version, v.published_at, v.message, v.published_by, v.software, v.code_sha256, v.flow_run_id,
    v.flow_run_name, v.started_at, s.seal, v.warnings
FROM store.versions AS v
LEFT JOIN store.seals AS s ON s.kind = 'version' AND s.number = v.version
ORDER BY v.version;

COMMENT ON VIEW main.versions IS 'Every version that has been published.';
COMMENT ON COLUMN main.versions.version IS 'Counts from 1.';
COMMENT ON COLUMN main.versions.published_at IS 'In UTC.';
COMMENT ON COLUMN main.versions.message IS 'Why, as given to --message.';
COMMENT ON COLUMN main.versions.published_by IS 'The operating system user.';
COMMENT ON COLUMN main.versions.software IS 'The versions of Sojourn, Python and the libraries.';
COMMENT ON COLUMN main.versions.code_sha256 IS 'A hash of the calculating code.';
COMMENT ON COLUMN main.versions.flow_run_id IS 'The id of the Prefect flow run.';
COMMENT ON COLUMN main.versions.flow_run_name IS 'The name of the Prefect flow run.';
COMMENT ON COLUMN main.versions.started_at IS 'When the run began to read its files, in UTC.';
COMMENT ON COLUMN main.versions.seal IS 'A hash of all that this version and those before it hold.';
COMMENT ON COLUMN main.versions.warnings IS 'The likely slips in its inputs that the run warned of.';

CREATE OR REPLACE VIEW main.approvals AS
SELECT version, approved, approved_by, approved_at, message, recorded_by
FROM store.approvals
ORDER BY approval;

COMMENT ON VIEW main.approvals IS 'Every sign-off, and every withdrawal of one.';
COMMENT ON COLUMN main.approvals.version IS 'The version that it concerns.';
COMMENT ON COLUMN main.approvals.approved IS 'False for a withdrawal.';
COMMENT ON COLUMN main.approvals.approved_by IS 'Who, as given to --by.';
COMMENT ON COLUMN main.approvals.approved_at IS 'In UTC.';
COMMENT ON COLUMN main.approvals.message IS 'Why, as given to --message.';
COMMENT ON COLUMN main.approvals.recorded_by IS 'The operating system user.';

CREATE OR REPLACE VIEW history.studies AS
SELECT v.version, r.study, r.kind, r.fingerprint, r.calculated_in_version
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
ORDER BY v.version, r.study;

COMMENT ON VIEW history.studies IS 'The result that each study points to.';
COMMENT ON COLUMN history.studies.kind IS 'The kind of study.';
COMMENT ON COLUMN history.studies.fingerprint IS 'A hash of its inputs and the calculating code.';
COMMENT ON COLUMN history.studies.calculated_in_version IS 'The version that first held the result.';

CREATE OR REPLACE VIEW history.cases AS
SELECT
    v.version, r.study, c.variant,
    map(c.grid_keys, c.grid_numbers) AS grid,
    map(coalesce(c.factor_names, []), coalesce(c.factor_labels, [])) AS factors,
    c.case_fingerprint AS fingerprint,
    coalesce(c.reused_from_version, r.calculated_in_version) AS calculated_in_version
FROM store.version_results AS v
JOIN store.results AS r USING (result_id)
JOIN store.cases AS c USING (result_id)
ORDER BY v.version, r.study, c.case_no;

COMMENT ON VIEW history.cases IS 'Each case of each study.';
COMMENT ON COLUMN history.cases.fingerprint IS 'A hash of its own inputs and the code. Null if release 0.1.0 stored it.';
COMMENT ON COLUMN history.cases.calculated_in_version IS 'The version that calculated it. Later ones have copied its rows.';

CREATE OR REPLACE VIEW history.files AS
SELECT v.version, v.file, v.sha256, f.bytes, v.stored, v.left_out
FROM store.held_files AS v
LEFT JOIN (SELECT sha256, sum(bytes)::BIGINT AS bytes FROM store.file_parts GROUP BY sha256) AS f
    ON f.sha256 = v.held_sha256
ORDER BY v.version, v.file;

COMMENT ON VIEW history.files IS 'The input files. Their bytes are in store.files.';
COMMENT ON COLUMN history.files.bytes IS 'The size of what is stored of the file.';
COMMENT ON COLUMN history.files.stored IS 'whole file, used columns, purged in part, or purged.';
COMMENT ON COLUMN history.files.left_out IS 'The headings of the columns whose cells are not stored.';
