"""The max-min fair flow-level engine, and the bound on any routing."""
