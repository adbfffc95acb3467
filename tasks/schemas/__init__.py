"""Pandera schemas of inputs and results, and the JSON Schemas with which editors check files."""
