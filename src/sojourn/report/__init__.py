"""What is handed to readers: the HTML report, and the workbook."""
