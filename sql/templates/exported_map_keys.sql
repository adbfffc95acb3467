SELECT DISTINCT unnest(map_keys({map})) AS key
FROM history.{view}
WHERE version = {version} AND {wanted}
ORDER BY key;
