"""A version as a formatted Excel workbook."""
