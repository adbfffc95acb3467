SELECT source, figure, printed, calculated, status, tolerance, reason
FROM history.published_figures
WHERE version = $version;
