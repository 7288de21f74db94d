"""Flow lists made from a few parameters."""
