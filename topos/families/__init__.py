"""Topologies made from a few parameters."""
