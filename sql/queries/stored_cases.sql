-- Where each of these cases is stored. The newest result is taken, so that few need be opened.
SELECT
    c.case_fingerprint, c.result_id, c.case_no, c.grid_sources,
    coalesce(c.reused_from_version, r.calculated_in_version) AS calculated_in_version
FROM store.cases AS c
JOIN store.results AS r USING (result_id)
ANTI JOIN store.purged_parts AS p ON p.kind = 'result' AND p.number = r.result_id
WHERE c.case_fingerprint IN (SELECT unnest($fingerprints::VARCHAR[]))
QUALIFY row_number() OVER (PARTITION BY c.case_fingerprint ORDER BY c.result_id DESC) = 1;
