ALTER TABLE inputs.{view} ADD COLUMN IF NOT EXISTS {name} {type};
