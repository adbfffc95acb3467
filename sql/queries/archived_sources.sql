-- What each case read. With archived_figures, this is all that the `lineage` view is made from.
WITH sources AS (
    SELECT s.*
    FROM store.version_readings AS v
    JOIN store.sources AS s USING (reading_id)
    WHERE v.version = $version
),
used AS (
    SELECT
        r.result_id, r.case_no, s.owner, s.name, s.file, s.sha256, s.location, s.value, s.covers,
        r.age_from, r.age_to, r.lag, r.at_entry, r.scopes, s.position
    FROM store.version_results AS v
    JOIN store.reads AS r USING (result_id)
    JOIN sources AS s USING (key)
    WHERE v.version = $version
    UNION ALL
    SELECT
        result_id, case_no, owner, assumption, file, sha256, location, value, covers,
        '-inf'::DOUBLE, 'inf'::DOUBLE, 0, false, NULL, figure_no
    FROM store.fitted_sources
    WHERE version = $version
)
SELECT r.study, u.* EXCLUDE (result_id, position)
FROM used AS u
JOIN store.results AS r USING (result_id)
ORDER BY r.study, u.case_no, u.owner, u.position, u.location, u.age_from;
