SELECT file, sha256 FROM store.version_files WHERE version = $version;
