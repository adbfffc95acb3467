SELECT DISTINCT view_name, column_name FROM store.printed_figures ORDER BY ALL;
