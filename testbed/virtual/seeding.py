"""Makes a guest's random numbers follow a seed, so that the same run gives the same result.

Sequence numbers, hash secrets and timer jitter all come from the kernel's generator, and one reordered
packet can decide which flow meets a timeout. The guest has no network, so it needs no secrets.
"""

import time

SEED_VARIABLE = "GUEST_SEED"
# 1 January 2000. Open vSwitch seeds its own generator with the date.
START_OPTION = f"time-travel-start={946_684_800 * 10**9}"


def await_whole_second() -> None:
    """In the guest. Imports take more or less of its time, as Python has cached them or not."""
    time.sleep((10**9 - time.monotonic_ns() % 10**9) / 1e9)
