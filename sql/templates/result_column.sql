-- A column that a later release adds is null in the results stored before it.
ALTER TABLE results.{view} ADD COLUMN IF NOT EXISTS {column};
