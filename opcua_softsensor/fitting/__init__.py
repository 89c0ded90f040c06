"""Sensitivity, calibration and tuning: many runs of one reactor over the same data."""
