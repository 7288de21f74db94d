"""Topologies as data: generated families, file readers and units."""
