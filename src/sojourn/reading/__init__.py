"""Users' files, turned into model objects that remember where each value came from."""
