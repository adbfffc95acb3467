-- The planner cannot tell how many parts there are. Left to choose, it may hold them all in memory
-- and not the few pieces.
SET disabled_optimizers = 'join_order,build_side_probe_side';

-- Cuts parts of stays at the edges of one clock, which reads 0 at the tick `origin`. The clock's
-- piece becomes the last digit of `piece_no`. Its pieces are listed by block, so that a part finds
-- its own by equality, and the time taken is in proportion to the parts.
CREATE TEMPORARY MACRO cut(parts, pieces, origin, block_size) AS TABLE
SELECT
    s.* EXCLUDE (zero, block) REPLACE (
        greatest(s.entered, s.zero + p.low) AS entered,
        least(s.exited, s.zero + p.high) AS exited,
        s.piece_no * p.base + p.piece AS piece_no
    )
FROM (
    SELECT
        *,
        origin AS zero,
        unnest(range((entered - origin) // block_size, (exited - 1 - origin) // block_size + 1))
            AS block
    FROM query_table(parts)
) AS s
JOIN query_table(pieces) AS p USING (block)
WHERE greatest(s.entered, s.zero + p.low) < least(s.exited, s.zero + p.high);
