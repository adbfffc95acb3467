"""Fits a basis to experience (graduation) or to targets (calibration)."""
