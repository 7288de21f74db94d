"""Real elapsed time inside a guest whose every clock is virtual, from the CPU's time-stamp counter."""

import ctypes
import mmap
import time
from collections.abc import Callable
from functools import cache

_READ_COUNTER = bytes.fromhex("0f31 48c1e220 4809d0 c3")  # rdtsc; shl rdx, 32; or rax, rdx; ret


@cache
def _counter() -> tuple[Callable[[], int], mmap.mmap]:
    page = mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC)
    page.write(_READ_COUNTER)
    return ctypes.PYFUNCTYPE(ctypes.c_uint64)(ctypes.addressof(ctypes.c_char.from_buffer(page))), page


def measure_tsc_hz() -> float:
    """Call this outside the guest."""
    read = _counter()[0]
    ticks, began = read(), time.perf_counter()
    time.sleep(0.05)
    return (read() - ticks) / (time.perf_counter() - began)


def tsc_stopwatch(hz: float) -> Callable[[], float]:
    read = _counter()[0]
    return lambda: read() / hz
