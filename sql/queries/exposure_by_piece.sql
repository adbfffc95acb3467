-- Cuts stays at the edges of four clocks, and adds up the parts that share a life_no and a piece of
-- each. An event is a part of one tick, whose row follows that of its piece.
-- Every sum is of whole numbers, so the order of the rows cannot change its last digit.
WITH marked AS (
    SELECT * REPLACE (NULL AS event_no) FROM stays WHERE entered < exited
    UNION ALL
    SELECT * REPLACE (exited - 1 AS entered) FROM stays WHERE entered < exited AND event_no >= 0
),
policy_years AS (
    -- Each that the stay may touch. Unless policy time is followed, issue_date is null: there is
    -- then one, which is never cut.
    SELECT
        *,
        unnest(range(
            coalesce((entered // $day - (issue_date - $epoch)) // 366, 0),
            coalesce((exited // $day - (issue_date - $epoch)) // 365, 0) + 1
        )) AS years
    FROM marked
),
anniversaries AS (
    -- That of a 29 February is 1 March.
    SELECT
        *,
        (make_date(year(issue_date) + years, month(issue_date), 1) - $epoch + day(issue_date) - 1)
        * $day AS opened,
        (make_date(year(issue_date) + years + 1, month(issue_date), 1) - $epoch + day(issue_date) - 1)
        * $day AS closed
    FROM policy_years
),
by_anniversary AS (
    -- On the policy's clock every year has room for 366 days, so it is whole at each anniversary.
    SELECT
        life_no,
        event_no,
        amount,
        square,
        born,
        onset,
        coalesce(opened - years * 366 * $day, born) AS issued,
        greatest(entered, opened) AS entered,
        least(exited, closed) AS exited,
        0::BIGINT AS piece_no
    FROM anniversaries AS a
    WHERE greatest(a.entered, opened) < least(a.exited, closed)
),
by_time AS (FROM cut(by_anniversary, time_pieces, issued, $time_block)),
by_year AS (FROM cut(by_time, year_pieces, 0, $year_block)),
by_duration AS (FROM cut(by_year, duration_pieces, onset, $duration_block)),
parts AS (FROM cut(by_duration, age_pieces, born, $age_block))
SELECT
    life_no,
    piece_no,
    coalesce(event_no, -1) AS event_no,
    sum(exited - entered)::DOUBLE AS ticks,
    sum((exited - entered) * amount)::DOUBLE AS amount,
    sum((exited - entered) * square)::DOUBLE AS square,
    -- Each clock's mean reading, in ticks.
    sum((exited - entered) * (onset - born))::DOUBLE / ticks AS onset_age,
    sum((exited - entered) * (exited + entered - 2 * onset))::DOUBLE / ticks / 2 AS since_onset,
    sum((exited - entered) * (exited + entered - 2 * issued))::DOUBLE / ticks / 2 AS since_issue,
    sum((exited - entered) * (exited + entered))::DOUBLE / ticks / 2 AS since_epoch
FROM parts
GROUP BY life_no, piece_no, parts.event_no
ORDER BY life_no, piece_no, event_no;
