SELECT {columns} FROM {schema}.{view} WHERE version = {version} AND {wanted};
