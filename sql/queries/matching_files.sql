SELECT file FROM glob($patterns);
