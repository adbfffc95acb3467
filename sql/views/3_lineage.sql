CREATE OR REPLACE VIEW store.labelled_figures AS
SELECT
    f.* EXCLUDE (labels),
    list_concat(c.labels, list_filter(f.labels, lambda own: NOT list_contains(c.labels, own))) AS labels
FROM store.figures AS f
JOIN store.cases AS c USING (result_id, case_no);

CREATE OR REPLACE VIEW history.figures AS
SELECT version, study, figure_id, view_name, coalesce(array_to_string(labels, ', '), '') AS figure
FROM store.labelled_figures;

COMMENT ON VIEW history.figures IS 'Every row of every result view.';
COMMENT ON COLUMN history.figures.view_name IS 'The view that holds the row.';
COMMENT ON COLUMN history.figures.figure IS 'Its grid values and keys, which are the same in every version.';

-- The values that a calibration or a graduation fitted, for each case of the studies that use it.
CREATE OR REPLACE VIEW store.fitted_sources AS
WITH estimates AS (
    SELECT
        'calibrations' AS view_name, piece_id, row_no, assumption, estimate,
        'fitted ' || fitted_as AS fitted_as,
        CASE WHEN age_from IS NULL THEN '' ELSE 'age ' || band END AS covers
    FROM results.calibrations
    UNION ALL
    SELECT 'graduations', piece_id, row_no, parameter, estimate, 'graduated parameter', ''
    FROM results.graduations
),
fitted AS (
    SELECT
        p.version, p.study, p.figure_offset + e.row_no AS figure_no, e.assumption, e.estimate, e.covers,
        e.fitted_as || ', figure ' || p.id_prefix || (p.figure_offset + e.row_no)::VARCHAR AS location
    FROM estimates AS e
    JOIN store.placed_pieces AS p USING (view_name, piece_id)
),
-- Found once for each result, however many versions hold it.
uses AS (
    SELECT DISTINCT r.result_id, r.case_no, fit.owner
    FROM store.reads AS r
    JOIN store.results AS own USING (result_id)
    JOIN (
        SELECT DISTINCT 'studies/' || study AS owner
        FROM store.results
        WHERE kind IN ('calibration', 'graduation')
    ) AS fit ON starts_with(r.key, fit.owner || ':')
    WHERE starts_with(r.key, 'studies/') AND fit.owner <> 'studies/' || own.study
)
SELECT
    v.version, u.result_id, u.case_no, u.owner, s.file, s.sha256, c.figure_no, c.assumption,
    c.location, c.estimate::VARCHAR AS value, c.covers
FROM uses AS u
JOIN store.version_results AS v USING (result_id)
JOIN fitted AS c ON c.version = v.version AND 'studies/' || c.study = u.owner
JOIN store.version_readings AS w ON w.version = v.version
JOIN store.sources AS s ON s.reading_id = w.reading_id AND s.key = u.owner || ':kind';

CREATE OR REPLACE VIEW store.figure_sources AS
WITH sources AS (
    SELECT v.version, s.*
    FROM store.version_readings AS v
    JOIN store.sources AS s USING (reading_id)
)
SELECT
    f.version, f.result_id, f.study, f.piece_id, f.row_no, f.figure_id, s.owner, s.position, s.name,
    s.file, s.sha256,
    -- A column of records is stored as one source. A figure of one record has only its own cell;
    -- but it rests on all the records of any other study, such as one that fitted its basis.
    CASE
        WHEN f.lineage_row IS NULL OR s.owner <> 'studies/' || f.study THEN s.location
        ELSE regexp_replace(s.location, 'rows \d+-\d+$', 'row ' || f.lineage_row)
    END AS location,
    CASE
        WHEN f.lineage_row IS NOT NULL AND s.owner = 'studies/' || f.study AND regexp_matches(s.location, 'rows \d+-\d+$') THEN NULL
        ELSE s.value
    END AS value,
    s.covers
FROM store.figures AS f
JOIN store.reads AS r USING (result_id, case_no)
JOIN sources AS s ON s.version = f.version AND s.key = r.key
-- A case may serve many ages at once. Keep the cells that this figure's own life can meet.
WHERE CASE
    WHEN f.followed_from_age IS NULL OR (isinf(r.age_from) AND r.lag = 0) THEN true
    WHEN r.at_entry AND r.age_from > f.followed_from_age THEN false
    ELSE r.age_to > f.followed_from_age
        AND greatest(r.age_from, f.followed_from_age) + r.lag < f.followed_to_age
END AND (f.lineage_scope IS NULL OR r.scopes IS NULL OR list_contains(r.scopes, f.lineage_scope))
UNION ALL
SELECT
    f.version, f.result_id, f.study, f.piece_id, f.row_no, f.figure_id, s.owner, s.figure_no,
    s.assumption, s.file, s.sha256, s.location, s.value, s.covers
FROM store.fitted_sources AS s
JOIN store.figures AS f USING (version, result_id, case_no);

CREATE OR REPLACE VIEW history.lineage AS
SELECT version, study, figure_id, owner, name, file, sha256, location, value, covers
FROM store.figure_sources;

COMMENT ON VIEW history.lineage IS 'Each cell, formula and setting that each figure used.';
COMMENT ON COLUMN history.lineage.owner IS 'The basis, product or study that it is part of.';
COMMENT ON COLUMN history.lineage.name IS 'The transition, parameter, definition or key.';
COMMENT ON COLUMN history.lineage.covers IS 'For a cell: its ages, duration or term.';
