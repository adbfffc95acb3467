-- Each is null in the cases that were stored before it.
-- The rating factors of the case's life, and their labels.
ALTER TABLE store.cases ADD COLUMN factor_names VARCHAR[];
ALTER TABLE store.cases ADD COLUMN factor_labels VARCHAR[];

-- A later result copies the rows of a case that has the same fingerprint. The keys of its reads
-- follow those of its grid's values, which change when the values move in their lists.
ALTER TABLE store.cases ADD COLUMN case_fingerprint VARCHAR;
ALTER TABLE store.cases ADD COLUMN grid_sources VARCHAR[];
-- The version that calculated a case that was copied.
ALTER TABLE store.cases ADD COLUMN reused_from_version INTEGER;
