SELECT r.sha256
FROM store.version_readings AS v
JOIN store.readings AS r USING (reading_id)
WHERE v.version = $version;
