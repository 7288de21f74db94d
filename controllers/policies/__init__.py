"""One module per policy. None imports Mininet or os-ken, or reads a clock or global random state."""
