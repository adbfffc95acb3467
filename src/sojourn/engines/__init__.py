"""The solvers: payments in, expected values out."""
