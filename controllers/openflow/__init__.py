"""The OpenFlow 1.3 controller. Only `app` and `runtime` run os-ken; the rest is handed events."""
