SELECT file FROM glob([$pattern, $pattern || '/**']);
