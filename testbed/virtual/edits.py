"""The few lines of the kernel's source that the build changes. None of them touches the network stack."""

from pathlib import Path
from typing import NamedTuple

from testbed.virtual.seeding import SEED_VARIABLE


class Edit(NamedTuple):
    without_it: str  # what the user loses where a version of Linux does not take it
    changes: dict[str, tuple[str, str]]  # file: (what it has, what replaces it)


_SEEDED_BYTES = f"""static int seeded;

	if (!seeded) {{
		srand48(atol(getenv("{SEED_VARIABLE}") ?: "0"));
		seeded = 1;
	}}
	for (size_t i = 0; i < len; i++)
		((unsigned char *)buf)[i] = lrand48() >> 16;
	return len;"""

_FAULT_HANDLED = "} while (!pte_present(*pte));"
_MAP_AHEAD = """
	if (is_write && vma_is_anonymous(vma))
		for (int ahead = 0; ahead < 15; ahead++) {
			address = (address & PAGE_MASK) + PAGE_SIZE;
			if (address >= vma->vm_end || !(address & ~PMD_MASK) || !pte_none(*++pte) ||
				(handle_mm_fault(vma, address, FAULT_FLAG_WRITE, NULL) & VM_FAULT_ERROR))
				break;
		}"""

EDITS = (
    Edit(
        "virtual runs will not repeat exactly",
        {
            # All that the guest would draw from the machine.
            "arch/um/os-Linux/util.c": ("return getrandom(buf, len, flags);", _SEEDED_BYTES),
            # The pool would also take in the command line and the timing of interrupts.
            "drivers/char/random.c": ("blake2s_update(&input_pool.hash, buf, len);", ""),
        },
    ),
    # At 100 Mb/s the usual 10 ms are 83 packets, which bunches the timers of different flows together.
    Edit(
        "TCP's timers will tick every 10 ms and not every 1 ms",
        {"arch/um/Kconfig": ("config HZ\n\tint\n\tdefault 100\n", "config HZ\n\tint\n\tdefault 1000\n")},
    ),
    # A page fault costs the guest a signal and two context switches, so one maps the next pages too.
    Edit(
        "virtual runs will start more slowly",
        {"arch/um/kernel/trap.c": (_FAULT_HANDLED, _FAULT_HANDLED + _MAP_AHEAD)},
    ),
)


def apply_edit(edit: Edit, tree: Path) -> bool:
    """False, with nothing changed, if this version of Linux is not as the edit expects."""
    texts = {name: (tree / name).read_bytes() for name in edit.changes if (tree / name).exists()}
    if any(texts.get(name, b"").count(old.encode()) != 1 for name, (old, _) in edit.changes.items()):
        return False
    for name, (old, new) in edit.changes.items():
        (tree / name).write_bytes(texts[name].replace(old.encode(), new.encode()))
    return True
