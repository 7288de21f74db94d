"""From a case to an outcome. `engine` is the interface, and `catalog` the name table."""
