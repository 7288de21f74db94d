"""Patterns and files that give flow lists, and the senders that play them."""
