"""Real TCP on Mininet. This side runs as the user: it sends `inside` a `Job`, and judges the answer."""
