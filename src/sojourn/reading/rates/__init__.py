"""Tables by age, duration or term: rates, yield curves and experience."""
