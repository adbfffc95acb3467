-- The bytes that are held for each file of each version: the file's own, those of a copy with fewer
-- columns, or none. `sha256` is always the hash of the file that was read.
CREATE OR REPLACE VIEW store.held_files AS
WITH last_purges AS (
    SELECT *, bool_or(was_read) OVER (PARTITION BY version, file) AS lacks_read_cells
    FROM store.purged_files
    QUALIFY row_number() OVER (PARTITION BY version, file ORDER BY purge DESC) = 1
)
SELECT
    v.version, v.file, v.sha256,
    CASE WHEN p.purge IS NULL THEN coalesce(c.copy_sha256, v.sha256) ELSE p.copy_sha256 END AS held_sha256,
    coalesce(p.left_out, c.left_out, []) AS left_out,
    CASE
        WHEN p.purge IS NULL AND c.copy_sha256 IS NULL THEN 'whole file'
        WHEN p.purge IS NULL THEN 'used columns'
        WHEN p.copy_sha256 IS NULL THEN 'purged'
        ELSE 'purged in part'
    END AS stored,
    p.purge,
    coalesce(p.lacks_read_cells, false) AS lacks_read_cells
FROM store.version_files AS v
LEFT JOIN store.version_copies AS c ON c.version = v.version AND c.file = v.file
LEFT JOIN last_purges AS p ON p.version = v.version AND p.file = v.file;
