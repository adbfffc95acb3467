-- Each claim's time at risk of ending, in ticks from $epoch.
-- A sickness starts with its onset date, and ends in the middle of its end date. A claim that
-- enters late is watched from the start of its entry date, which is otherwise null.
CREATE TEMPORARY TABLE stays AS
WITH in_days AS (
    SELECT
        *,
        greatest(onset_date + deferred_days::INTEGER, $first_day, entry_date) - $epoch AS first_seen,
        least($last_day, expiry_date) + 1 - $epoch AS last_seen,
        end_date - $epoch AS ended
    FROM claims
)
SELECT
    life_no,
    amount,
    square,
    issue_date,
    (birth_date - $epoch) * $day AS born,
    (onset_date - $epoch) * $day AS onset,
    first_seen * $day AS entered,
    least(last_seen * $day, ended * $day + $day // 2) AS exited,
    CASE
        WHEN is_counted AND coalesce(end_date < expiry_date, true) AND ended < last_seen
        THEN record_no
    END AS event_no
FROM in_days;
