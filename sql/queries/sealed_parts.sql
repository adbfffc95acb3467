-- What the seals of versions $first to $last cover, besides their own rows, with a name for each.
SELECT v.version, 'result' AS kind, v.result_id AS number, 'the results of ' || coalesce(r.study, '?') AS name
FROM store.version_results AS v
LEFT JOIN store.results AS r USING (result_id)
WHERE v.version BETWEEN $first AND $last
UNION ALL
SELECT v.version, 'input', v.input_id, 'the rows read from ' || min(v.file)
FROM store.version_inputs AS v
WHERE v.version BETWEEN $first AND $last
GROUP BY v.version, v.input_id
UNION ALL
SELECT v.version, 'reading', v.reading_id, 'the values read from ' || coalesce(s.owner, 'published/')
FROM store.version_readings AS v
LEFT JOIN (SELECT reading_id, min(owner) AS owner FROM store.sources GROUP BY ALL) AS s USING (reading_id)
WHERE v.version BETWEEN $first AND $last
ORDER BY ALL;
