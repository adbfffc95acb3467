"""What one cell or label says: numbers, dates, ages, lengths of time, units and names."""
