-- One premium through the versions, with who published and who approved each. Edit the WHERE.
WITH signed AS (
    SELECT version, arg_max(approved_by, approved_at) AS approved_by
    FROM approvals
    GROUP BY version
    HAVING arg_max(approved, approved_at)
)
SELECT v.version, v.published_at, v.published_by, v.message, s.approved_by, p.net_premium, p.figure_id
FROM history.premiums AS p
JOIN history.figures AS f USING (version, study, figure_id)
JOIN versions AS v USING (version)
LEFT JOIN signed AS s USING (version)
WHERE p.study = 'rickayzen-1997' AND f.figure = 'lapse=0, entry_age=30'
ORDER BY v.version;
