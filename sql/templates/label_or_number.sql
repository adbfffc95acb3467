coalesce({label}, regexp_replace(CAST({number} AS VARCHAR), '\.0$', ''))
