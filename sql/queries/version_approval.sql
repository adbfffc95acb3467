SELECT approved, approved_by, approved_at, message
FROM store.approvals
WHERE version = $version
ORDER BY approval DESC
LIMIT 1;
