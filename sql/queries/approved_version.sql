-- 0, which no version has, if none is approved.
WITH standing AS (
    SELECT version, arg_max(approved, approval) AS approved FROM store.approvals GROUP BY version
)
SELECT coalesce(max(version), 0) FROM standing WHERE approved;
