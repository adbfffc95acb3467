CREATE TEMP VIEW versions AS SELECT * FROM sojourn.main.versions WHERE version <= {version};
