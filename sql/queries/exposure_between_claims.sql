-- Each policy's time at risk of an onset that becomes a claim, on the clock of its age, in ticks.
-- It is out of risk from the middle of a claim's onset date to the middle of its end date.
CREATE TEMPORARY TABLE stays AS
WITH watched AS (
    -- An onset within a deferred period of expiry, or of the extract, is never seen as a claim.
    SELECT
        policy_id,
        birth_date,
        (greatest(start_date, $first_day) - birth_date) * $day AS first_seen,
        (
            least(end_date, $last_day, least(expiry_date, $extracted) - $deferred_days::INTEGER)
            + 1 - birth_date
        ) * $day AS last_seen
    FROM policies
),
spells AS (
    SELECT
        c.policy_id,
        (c.onset_date - w.birth_date) * $day + $day // 2 AS started,
        (c.end_date - w.birth_date) * $day + $day // 2 AS ended
    FROM claims AS c
    JOIN watched AS w USING (policy_id)
),
returns AS (
    SELECT policy_id, -1 AS returned FROM watched
    UNION ALL
    SELECT policy_id, ended FROM spells WHERE ended IS NOT NULL
),
gaps AS (
    SELECT r.policy_id, r.returned, s.started AS next_onset
    FROM returns AS r
    ASOF LEFT JOIN spells AS s ON s.policy_id = r.policy_id AND s.started > r.returned
)
SELECT
    0::BIGINT AS onset_age,
    greatest(w.first_seen, g.returned) AS entered,
    least(w.last_seen, g.next_onset) AS exited,
    coalesce(g.next_onset < w.last_seen, false) AS is_event
FROM gaps AS g
JOIN watched AS w USING (policy_id);
