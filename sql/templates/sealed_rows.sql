SELECT * FROM {schema}.{table} WHERE {column} IN ({numbers});
