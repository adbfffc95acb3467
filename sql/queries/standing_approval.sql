-- Null if the version has never been approved.
SELECT arg_max(approved, approval) FROM store.approvals WHERE version = $version;
