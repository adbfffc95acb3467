SET temp_directory = {spill};
SET allowed_paths = {paths};
SET enable_external_access = false;
