SET allowed_configs = {harmless};
SET lock_configuration = true;
