SET enable_external_access = false;
SET disabled_filesystems = 'LocalFileSystem';
