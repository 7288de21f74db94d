"""Cheng and Jia's NAMP."""
