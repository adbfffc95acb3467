-- Each file whose bytes versions $first to $last hold, with the first of them that does.
SELECT min(version), file, held_sha256
FROM store.held_files
WHERE version BETWEEN $first AND $last AND held_sha256 IS NOT NULL
GROUP BY file, held_sha256
ORDER BY ALL;
