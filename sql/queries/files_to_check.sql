-- Each file whose bytes versions $first to $last hold, with the first of them that does.
SELECT min(version), file, sha256
FROM store.version_files
WHERE version BETWEEN $first AND $last
GROUP BY file, sha256
ORDER BY ALL;
