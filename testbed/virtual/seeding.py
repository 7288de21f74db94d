"""Makes a guest's random numbers follow a seed, so that the same run gives the same result.

Sequence numbers, hash secrets and timer jitter all come from the kernel's generator, and one reordered
packet can decide which flow meets a timeout. The guest has no network, so it needs no secrets.
"""

import time
from pathlib import Path

SEED_VARIABLE = "GUEST_SEED"
# 1 January 2000. Open vSwitch seeds its own generator with the date.
START_OPTION = f"time-travel-start={946_684_800 * 10**9}"

_SEEDED_BYTES = f"""static int seeded;

	if (!seeded) {{
		srand48(atol(getenv("{SEED_VARIABLE}") ?: "0"));
		seeded = 1;
	}}
	for (size_t i = 0; i < len; i++)
		((unsigned char *)buf)[i] = lrand48() >> 16;
	return len;"""

# File of the kernel's source: (what it has, what replaces it).
EDITS = {
    # All that the guest would draw from the machine.
    "arch/um/os-Linux/util.c": ("return getrandom(buf, len, flags);", _SEEDED_BYTES),
    # The pool would also take in the command line and the timing of interrupts.
    "drivers/char/random.c": ("blake2s_update(&input_pool.hash, buf, len);", ""),
}


def seed_the_source(tree: Path) -> bool:
    """False, with nothing changed, if this version of Linux is not as the edits expect."""
    texts = {name: (tree / name).read_bytes() for name in EDITS if (tree / name).exists()}
    if any(texts.get(name, b"").count(old.encode()) != 1 for name, (old, _) in EDITS.items()):
        return False
    for name, (old, new) in EDITS.items():
        (tree / name).write_bytes(texts[name].replace(old.encode(), new.encode()))
    return True


def await_whole_second() -> None:
    """In the guest. Imports take more or less of its time, as Python has cached them or not."""
    time.sleep((10**9 - time.monotonic_ns() % 10**9) / 1e9)
