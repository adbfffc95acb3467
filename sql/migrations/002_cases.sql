-- Each is null in the cases that were stored before it.
-- The rating factors of the case's life, and their labels.
ALTER TABLE store.cases ADD COLUMN factor_names VARCHAR[];
ALTER TABLE store.cases ADD COLUMN factor_labels VARCHAR[];
