SELECT v.file, f.content
FROM store.version_files AS v
JOIN store.files AS f USING (sha256)
WHERE v.version = $version
ORDER BY v.file;
