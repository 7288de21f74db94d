"""Flows and their sizes, read from users' files."""
