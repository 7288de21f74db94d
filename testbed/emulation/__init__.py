"""Real TCP on Mininet.

`engine` runs outside the sandbox, as the user. It hands a `Job` to `sandbox`, which runs as root in private
namespaces (or inside the virtual engine's guest) and streams back what it measures.
"""
