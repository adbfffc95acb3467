-- Each policy's time outside claims, in ticks from $epoch. It is out of risk from the middle of a
-- claim's onset date to the middle of its end date. The event is the onset of a claim if
-- $counts_onsets, and otherwise a counted end of the policy.
CREATE TEMPORARY TABLE stays AS
WITH watched AS (
    -- An onset within a deferred period of expiry, or of the extract, is never seen as a claim.
    SELECT
        policy_id,
        record_no,
        life_no,
        amount,
        square,
        birth_date,
        issue_date,
        (greatest(start_date, $first_day) - $epoch) * $day AS first_seen,
        (
            least(
                end_date,
                $last_day,
                least(expiry_date, $extracted)
                - CASE WHEN $counts_onsets THEN deferred_days::INTEGER ELSE 0 END
            ) + 1 - $epoch
        ) * $day AS last_seen,
        is_counted AND end_date <= $last_day AND coalesce(end_date < expiry_date, true) AS is_exit
    FROM policies
),
spells AS (
    SELECT
        policy_id,
        record_no,
        (onset_date - $epoch) * $day + $day // 2 AS started,
        (end_date - $epoch) * $day + $day // 2 AS ended,
        lead(record_no) OVER in_order AS next_no,
        lead(started) OVER in_order AS next_onset,
        row_number() OVER in_order = 1 AS is_first
    FROM claims
    WINDOW in_order AS (PARTITION BY policy_id ORDER BY onset_date)
),
gaps AS (
    SELECT w.*, 0 AS returned, s.started AS next_onset, s.record_no AS next_no
    FROM watched AS w
    LEFT JOIN (FROM spells WHERE is_first) AS s USING (policy_id)
    UNION ALL
    SELECT w.*, s.ended, s.next_onset, s.next_no
    FROM watched AS w
    JOIN spells AS s USING (policy_id)
    WHERE s.ended IS NOT NULL
)
SELECT
    life_no,
    amount,
    square,
    issue_date,
    (birth_date - $epoch) * $day AS born,
    born AS onset,
    greatest(first_seen, returned) AS entered,
    least(last_seen, next_onset) AS exited,
    CASE
        WHEN next_onset < last_seen THEN CASE WHEN $counts_onsets THEN next_no END
        WHEN is_exit THEN record_no
    END AS event_no
FROM gaps;
