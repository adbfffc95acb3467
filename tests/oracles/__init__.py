"""Independent solvers, which share no code with Sojourn, to check its engines against."""
