CREATE OR REPLACE VIEW history.published_figures AS
WITH printed AS (
    SELECT v.version, p.*
    FROM store.version_readings AS v
    JOIN store.printed_figures AS p USING (reading_id)
),
terms AS (
    SELECT
        version, reading_id, position, study, view_name, column_name,
        unnest(list_concat(numerator, denominator)) AS wanted,
        generate_subscripts(list_concat(numerator, denominator), 1) AS term,
        len(numerator) AS numerator_terms
    FROM printed
),
candidates AS (
    SELECT f.version, f.study, x.view_name, x.column_name, f.figure_id, f.labels, x.value
    FROM store.labelled_figures AS f
    JOIN store.compared_values AS x USING (view_name, piece_id, row_no)
),
matched AS (
    SELECT
        t.version, t.reading_id, t.position, t.term, t.term <= t.numerator_terms AS is_numerator,
        any_value(c.value) AS value, any_value(c.figure_id) AS figure_id
    FROM terms AS t
    JOIN candidates AS c USING (version, study, view_name, column_name)
    WHERE list_has_all(c.labels, t.wanted)
    GROUP BY ALL
    HAVING count(*) = 1
),
totals AS (
    SELECT
        version, reading_id, position, count(*) AS terms, arg_min(figure_id, term) AS figure_id,
        sum(value ORDER BY term) FILTER (is_numerator)
            / coalesce(sum(value ORDER BY term) FILTER (NOT is_numerator), 1) AS ratio
    FROM matched
    GROUP BY ALL
),
compared AS (
    SELECT p.*, t.figure_id, p.scale * t.ratio + p.shift AS calculated
    FROM printed AS p
    LEFT JOIN totals AS t
        ON (t.version, t.reading_id, t.position) = (p.version, p.reading_id, p.position)
        AND t.terms = len(p.numerator) + len(p.denominator)
)
SELECT
    version, source, figure, printed, calculated,
    CASE
        WHEN calculated IS NULL THEN 'not calculated'
        WHEN abs(calculated - printed) <= tolerance THEN 'reproduced'
        WHEN abs(calculated - printed) <= close_tolerance THEN 'close'
        ELSE 'not reproduced'
    END AS status,
    tolerance, close_tolerance,
    CASE
        WHEN calculated IS NULL THEN 'The study is missing, or not exactly one of its rows matches.'
        WHEN abs(calculated - printed) > tolerance THEN reason
    END AS reason,
    study, figure_id
FROM compared
ORDER BY version, file, position;

COMMENT ON VIEW history.published_figures IS 'Figures printed elsewhere, beside the calculated ones.';
COMMENT ON COLUMN history.published_figures.source IS 'The publication.';
COMMENT ON COLUMN history.published_figures.figure IS 'Where in it, and what.';
COMMENT ON COLUMN history.published_figures.printed IS 'The figure as printed.';
COMMENT ON COLUMN history.published_figures.calculated IS 'The same figure from the results.';
COMMENT ON COLUMN history.published_figures.status IS 'reproduced, close, not reproduced or not calculated.';
COMMENT ON COLUMN history.published_figures.tolerance IS 'The largest difference that counts as reproduced.';
COMMENT ON COLUMN history.published_figures.close_tolerance IS 'The largest that counts as close.';
COMMENT ON COLUMN history.published_figures.reason IS 'What is known of any difference.';
