"""Entering a host's network namespace, so that one process can act for every host."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_CLONE_NEWNET = 0x40000000


@cache
def libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


def checked(result: int, action: str) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), f"{action}: {os.strerror(ctypes.get_errno())}")
    return result


def open_namespace(pid: int | str = "thread-self") -> int:
    return os.open(f"/proc/{pid}/ns/net", os.O_RDONLY)


def enter(namespace: int) -> None:
    """Sockets and processes made from now on belong to this namespace."""
    checked(libc().setns(namespace, _CLONE_NEWNET), "setns")


@contextmanager
def inside(namespace: int | None) -> Iterator[None]:
    if namespace is None:
        yield
        return
    home = open_namespace()
    try:
        enter(namespace)
        yield
    finally:
        enter(home)
        os.close(home)


def new_namespace() -> int:
    """It lasts while the descriptor is open."""
    own = open_namespace()
    with inside(own):
        os.close(own)
        checked(libc().unshare(_CLONE_NEWNET), "unshare")
        return open_namespace()
