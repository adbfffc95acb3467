UPDATE store.versions SET warnings = $warnings WHERE version = $version;
