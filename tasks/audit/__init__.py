"""Looks back at published versions: why figures moved, whether they verify, and their lineage."""
