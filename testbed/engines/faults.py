"""Keeps a fault in a step that follows the traffic from costing the run its measurements."""

import traceback
from collections.abc import Callable
from typing import TypeVar

_Result = TypeVar("_Result")


def despite_fault(step: str, work: Callable[[], _Result], faults: list[str]) -> _Result | None:
    """The result of `work`, or None with the cause added to `faults`."""
    try:
        return work()
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        faults.append(f"{step} failed ({type(error).__name__}: {error}, in {frame.name})")
        return None
