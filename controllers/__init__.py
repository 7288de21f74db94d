"""Routing policies, the interface that they share, and the OpenFlow application that runs them."""
