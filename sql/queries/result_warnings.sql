-- For each result, the warnings of the version that calculated it which name its study's file.
SELECT r.fingerprint, list_filter(v.warnings, lambda w: starts_with(w, 'studies/' || r.study || '.'))
FROM store.results AS r
JOIN store.versions AS v ON v.version = r.calculated_in_version
ANTI JOIN store.purged_parts AS p ON p.kind = 'result' AND p.number = r.result_id
WHERE len(v.warnings) > 0;
