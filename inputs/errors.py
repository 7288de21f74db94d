"""The two kinds of error that reach the user as a message, not a traceback."""

import traceback
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The user's input is wrong. Commands exit with status 2."""


class RunError(RuntimeError):
    """A run could not start or finish. Commands exit with status 1."""

    log = ""  # the sandbox's output, where there was one


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a mistyped name, with the nearest known one or the list."""
    names = list(known)
    close = get_close_matches(name[:100].lower(), names, n=1)
    if close:
        return InputError(f"unknown {kind} {name!r}; did you mean {close[0]!r}?")
    choices = ", ".join(names[:14]) + (", ..." if len(names) > 14 else "")
    return InputError(f"unknown {kind} {name!r}; " + (f"choose from {choices}" if names else "it takes none"))


def portable(error: BaseException, who: str) -> InputError | RunError:
    """The error as one that the user can read, and that survives being sent to another process."""
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, RunError):
        return RunError(str(error))
    traceback.print_exception(error)
    if isinstance(error, OSError):
        hint = "; raise the limit on open files (ulimit -n)" if error.errno == 24 else ""
        return RunError(f"{who} failed: {error}{hint}")
    return RunError(f"{who} failed: {type(error).__name__}: {error}")
