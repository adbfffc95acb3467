WITH sound AS (
    SELECT sha256
    FROM store.files
    WHERE sha256 IN (SELECT sha256 FROM store.version_files WHERE version BETWEEN $first AND $last)
    GROUP BY sha256
    HAVING bool_and(sha256(content) = sha256)
)
SELECT min(version), file
FROM store.version_files ANTI JOIN sound USING (sha256)
WHERE version BETWEEN $first AND $last
GROUP BY file, sha256
ORDER BY ALL;
