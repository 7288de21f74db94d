"""Runs as they are stored: their tables, their folder and its format."""
