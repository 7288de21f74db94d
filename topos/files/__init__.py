"""Topologies read from users' files."""
