-- The `lineage` view of this version. Run it in any DuckDB client, from the archive's top folder.
-- It has a row for each source of each figure, so ask for the figures that you want:
--     SELECT * FROM lineage WHERE figure_id = '...';
CREATE OR REPLACE TEMP VIEW lineage AS
SELECT
    f.study, f.figure_id, s.owner, s.name, s.file, s.sha256,
    -- A column of records is one source. A figure of one record has only its own cell;
    -- but it rests on all the records of any other study, such as one that fitted its basis.
    CASE
        WHEN f.file_row IS NULL OR s.owner <> 'studies/' || f.study THEN s.location
        ELSE regexp_replace(s.location, 'rows \d+-\d+$', 'row ' || f.file_row)
    END AS location,
    CASE
        WHEN f.file_row IS NOT NULL AND s.owner = 'studies/' || f.study AND regexp_matches(s.location, 'rows \d+-\d+$') THEN NULL
        ELSE s.value
    END AS value,
    s.covers
FROM 'lineage/figures.parquet' AS f
JOIN 'lineage/sources.parquet' AS s USING (study, case_no)
-- A case may serve many ages at once. Keep the cells that this figure's own life can meet.
WHERE CASE
    WHEN f.followed_from_age IS NULL OR (isinf(s.age_from) AND s.lag = 0) THEN true
    WHEN s.at_entry AND s.age_from > f.followed_from_age THEN false
    ELSE s.age_to > f.followed_from_age
        AND greatest(s.age_from, f.followed_from_age) + s.lag < f.followed_to_age
END AND (f.scope IS NULL OR s.scopes IS NULL OR list_contains(s.scopes, f.scope));
