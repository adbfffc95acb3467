"""The solvers, and the actuarial functions built on them."""
