(SELECT {position} FROM {schema}.{table} LIMIT 1)
