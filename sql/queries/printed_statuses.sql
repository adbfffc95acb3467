SELECT status, count(*) FROM main.published_figures GROUP BY status ORDER BY count(*) DESC, status;
