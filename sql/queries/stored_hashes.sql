SELECT 'reading' AS kind, sha256, reading_id FROM store.readings
UNION ALL
SELECT 'file', sha256, NULL FROM store.files;
