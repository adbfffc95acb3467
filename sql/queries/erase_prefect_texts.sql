-- For Prefect's own SQLite database: all that can hold the text of a warning or an error.
PRAGMA secure_delete = ON;
BEGIN IMMEDIATE;
UPDATE artifact SET data = '"Erased by sojourn purge."', description = NULL;
UPDATE artifact_collection SET data = '"Erased by sojourn purge."', description = NULL;
UPDATE flow_run_state SET message = NULL, data = NULL;
UPDATE task_run_state SET message = NULL, data = NULL;
DELETE FROM log;
DELETE FROM event_resources;
DELETE FROM events;
COMMIT;
VACUUM;
