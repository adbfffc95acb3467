SELECT * FROM main.versions WHERE version = $version;
