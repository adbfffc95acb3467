-- Changes with each version, approval and purge.
SELECT count(*), max(seal) FROM store.seals;
