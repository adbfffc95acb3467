CREATE OR REPLACE VIEW approved.versions AS SELECT * FROM main.versions WHERE version = {version};
COMMENT ON VIEW approved.versions IS 'The version that this schema shows, if any is approved.';
