"""Honma et al.'s logit routing."""
