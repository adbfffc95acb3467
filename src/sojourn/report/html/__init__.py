"""The report that each run writes."""
