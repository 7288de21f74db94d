"""The OpenFlow 1.3 controller. Only `app` talks to os-ken's runtime; the rest is handed events."""
