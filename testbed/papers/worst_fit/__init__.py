"""Cheocherngngarn et al.'s depth-first worst-fit."""
