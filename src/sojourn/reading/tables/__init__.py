"""Finds a table among the rows of a file: its headings, its body and its columns."""
