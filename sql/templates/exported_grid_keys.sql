SELECT DISTINCT unnest(map_keys(grid)) AS key
FROM history.{view}
WHERE version = {version} AND {wanted}
ORDER BY key;
