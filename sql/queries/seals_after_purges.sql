-- The seal of what is left of each result or version that a purge has taken rows from.
SELECT kind, number, arg_max(seal, purge) AS seal, max(purge) AS purge
FROM store.purged_parts
GROUP BY ALL
ORDER BY ALL;
