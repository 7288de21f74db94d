"""Comparisons: many runs, paired by seed."""
