"""The few lines of the kernel's source that the build changes. None of them touches the network stack."""

from pathlib import Path
from typing import NamedTuple

SEED_VARIABLE = "GUEST_SEED"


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

# The clock moves only inside the kernel, which on its way out leaves the time at the end of the vDSO's page.
_VDSO_CALL = "*ts)\n{\n\tlong ret;"
_READ_CLOCK = """
	asm("lea 0(%%rip), %0" : "=r" (ret));
	if ((unsigned int)clock <= CLOCK_MONOTONIC) {
		ret = ((volatile long *)((ret | 4095) + 1))[clock - 2];
		ts->tv_sec = ret / 1000000000;
		ts->tv_nsec = ret % 1000000000;
		return 0;
	}"""
_VDSO_FILLED = "copy_page(page_address(um_vdso), vdso_start);"
_FIND_CLOCK = "\n\t{ extern s64 *um_clock; um_clock = page_address(um_vdso) + PAGE_SIZE - 16; }"
_LEAVE_KERNEL = "void interrupt_end(void)\n{"
_WRITE_CLOCK = """s64 *um_clock;
static void pending_work(void);

void interrupt_end(void)
{
	unsigned long flags;

	pending_work();
	local_irq_save(flags);
	um_clock[CLOCK_MONOTONIC] = ktime_get();
	um_clock[CLOCK_REALTIME] = ktime_get_real();
	local_irq_restore(flags);
}

static void pending_work(void)
{"""

_SYSCALL_KNOWN = "syscall = UPT_SYSCALL_NR(r);"
_REST_IF_SPINNING = """
	{
		extern void usleep_range_state(unsigned long, unsigned long, unsigned int);
		static int polls;

		if (syscall != __NR_pselect6 && syscall != __NR_poll && syscall != __NR_epoll_wait)
			polls = 0;
		else if (++polls > 64 && syscall == __NR_pselect6)
			usleep_range_state(500, 500, TASK_UNINTERRUPTIBLE);
		else
			ktime_get(); /* which moves the clock a little */
	}"""

EDITS = (
    # Sequence numbers, hash secrets and timer jitter come from the kernel's generator, and one reordered
    # packet can decide which flow meets a timeout. The guest has no network, so it needs no secrets.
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
    # A system call costs as much. Most are reads of the clock, and iperf3 spins on select() while it waits.
    Edit(
        "virtual runs will be slower, with iperf3 many times",
        {
            "arch/x86/um/vdso/um_vdso.c": (_VDSO_CALL, _VDSO_CALL + _READ_CLOCK),
            "arch/x86/um/vdso/vma.c": (_VDSO_FILLED, _VDSO_FILLED + _FIND_CLOCK),
            "arch/um/kernel/process.c": (_LEAVE_KERNEL, _WRITE_CLOCK),
            "arch/um/kernel/skas/syscall.c": (_SYSCALL_KNOWN, _SYSCALL_KNOWN + _REST_IF_SPINNING),
        },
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
