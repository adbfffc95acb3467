WITH shown AS (SELECT * FROM {schema}.{view}),
stored AS (SELECT * EXCLUDE (version) FROM history.{view} WHERE version = {version})
SELECT EXISTS ((FROM shown EXCEPT ALL FROM stored) UNION ALL (FROM stored EXCEPT ALL FROM shown));
