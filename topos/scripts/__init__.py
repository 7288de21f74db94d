"""Mininet scripts and `Topo` classes, run in a process of their own on a Mininet that only records."""
