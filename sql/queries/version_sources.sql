SELECT s.key, s.owner, s.name, s.file, s.sha256, s.location, s.value, s.meaning, s.covers
FROM store.version_readings AS v
JOIN store.sources AS s USING (reading_id)
WHERE v.version = $version
ORDER BY s.owner, s.position;
