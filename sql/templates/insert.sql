INSERT INTO {table} BY NAME SELECT {constants} * FROM incoming;
