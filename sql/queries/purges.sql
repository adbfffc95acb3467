SELECT purge, after_version FROM store.purges ORDER BY purge;
