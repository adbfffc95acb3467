"""The Markov engine, for bases and payments that do not depend on duration."""
