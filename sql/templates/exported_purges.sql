SELECT {columns} FROM main.purges WHERE purge IN (SELECT purge FROM history.purged WHERE version = {version});
