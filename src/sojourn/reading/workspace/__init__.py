"""A workspace's TOML files: bases, products, stresses, studies and printed figures."""
