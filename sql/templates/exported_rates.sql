-- Each premium beside the keys of its case. Those come as lists, with an element for each case.
WITH cases AS (
    SELECT
        unnest(range(len($studies))) AS position, unnest($studies) AS study,
        unnest($variants) AS variant{key_lists}
)
SELECT p.version, p.study, p.figure_id{keys}, {entry_age}, p.net_premium, p.gross_premium
FROM ({premiums}) AS p
JOIN cases AS c USING (study, variant)
WHERE p.version = {version}
ORDER BY c.position, p.entry_age;
