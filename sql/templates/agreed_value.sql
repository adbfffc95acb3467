CASE WHEN count(f.{name}) = count(*) AND min(f.{name}) = max(f.{name}) THEN min(f.{name}) END AS {name}
