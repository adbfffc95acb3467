-- Cuts stays at the edges of the pieces of their clock, for each whole age at onset.
-- Every sum is of whole numbers, so the order of the rows cannot change its last digit.
WITH parts AS (
    SELECT
        s.onset_age,
        p.piece,
        greatest(s.entered, p.low) AS low,
        least(s.exited, p.high) AS high,
        s.is_event AND s.exited <= p.high AS is_event
    FROM stays AS s
    JOIN pieces AS p ON s.entered < p.high AND s.exited > p.low
    WHERE s.entered < s.exited
)
SELECT
    piece,
    onset_age // $year AS whole_age,
    sum(high - low)::DOUBLE / $year AS exposure,
    sum((high - low) * onset_age)::DOUBLE / sum(high - low)::DOUBLE / $year AS onset_age,
    sum((high - low) * (high + low))::DOUBLE / sum(high - low)::DOUBLE / 2 / $year AS clock,
    count_if(is_event)::DOUBLE AS events
FROM parts
GROUP BY piece, whole_age
ORDER BY piece, whole_age;
