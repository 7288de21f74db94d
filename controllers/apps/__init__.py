"""Runs a user's Ryu or os-ken application, unchanged, as the controller."""
