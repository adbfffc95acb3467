"""The example workspace that `sojourn init` copies."""
