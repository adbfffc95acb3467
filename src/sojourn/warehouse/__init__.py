"""The DuckDB file: versions, immutable results and lineage."""
