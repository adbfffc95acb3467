"""JSON Schemas of the files that users write, for their editors. Sojourn checks files itself."""
