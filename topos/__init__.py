"""Topologies as data, from a family or from a file."""
