-- What has been purged from versions $first to $last. The same thing in several takes one row.
SELECT list(d.version ORDER BY d.version) AS versions, d.purge, p.purged_at, p.purged_by, d.what, d.name, d.parts
FROM history.purged AS d
LEFT JOIN store.purges AS p USING (purge)
WHERE d.version BETWEEN $first AND $last
GROUP BY ALL
ORDER BY d.purge, versions, d.what, d.name;
