"""What runs as root, in private namespaces or in a guest. `main` starts it."""
