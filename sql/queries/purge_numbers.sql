-- Every purge that anything speaks of, whether or not it has its own row.
SELECT purge FROM store.purges
UNION SELECT purge FROM store.purged_files
UNION SELECT purge FROM store.purged_parts
UNION SELECT number FROM store.seals WHERE kind = 'purge'
ORDER BY ALL;
