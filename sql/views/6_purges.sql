CREATE OR REPLACE VIEW main.purges AS
SELECT p.purge, p.purged_at, p.purged_by, p.message, p.request, p.after_version, s.seal
FROM store.purges AS p
LEFT JOIN store.seals AS s ON s.kind = 'purge' AND s.number = p.purge
ORDER BY p.purge;

COMMENT ON VIEW main.purges IS 'Every use of `sojourn purge`. history.purged has what each removed.';
COMMENT ON COLUMN main.purges.purge IS 'Counts from 1.';
COMMENT ON COLUMN main.purges.purged_at IS 'In UTC.';
COMMENT ON COLUMN main.purges.purged_by IS 'The operating system user.';
COMMENT ON COLUMN main.purges.message IS 'Why, as given to --message.';
COMMENT ON COLUMN main.purges.request IS 'The options that said what to remove.';
COMMENT ON COLUMN main.purges.after_version IS 'The newest version at the time. The seal of the next covers this purge.';
COMMENT ON COLUMN main.purges.seal IS 'A hash of its record, of that version and of the purges before it.';

CREATE OR REPLACE VIEW history.purged AS
WITH files AS (
    SELECT
        version, purge,
        CASE
            WHEN copy_sha256 IS NULL THEN 'file'
            WHEN was_read THEN 'read columns'
            ELSE 'unread columns'
        END AS what,
        file AS name, removed AS parts
    FROM store.purged_files
),
sealed_parts AS (
    SELECT
        coalesce(v.version, p.number) AS version, p.purge,
        CASE WHEN p.kind = 'result' THEN 'results' ELSE 'warnings' END AS what,
        r.study AS name, p.views AS parts
    FROM store.purged_parts AS p
    LEFT JOIN store.results AS r ON p.kind = 'result' AND r.result_id = p.number
    LEFT JOIN store.version_results AS v ON v.result_id = r.result_id
)
SELECT version, purge, what, name, parts
FROM (SELECT * FROM files UNION ALL SELECT * FROM sealed_parts)
ORDER BY version, purge, what, name;

COMMENT ON VIEW history.purged IS 'What `sojourn purge` has removed.';
COMMENT ON COLUMN history.purged.purge IS 'Its row of the view purges.';
COMMENT ON COLUMN history.purged.what IS 'file, read columns, unread columns, results or warnings. With a file or a read column go its rows of policies and experience.';
COMMENT ON COLUMN history.purged.name IS 'The path of the file, or the name of the study.';
COMMENT ON COLUMN history.purged.parts IS 'The headings of the columns, or the views of the results.';
