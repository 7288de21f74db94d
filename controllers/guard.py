"""Calls into a policy, so that its exception ends the run with its own traceback."""

import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from inputs.errors import InputError, RunError

_T = TypeVar("_T")


class PolicyError(RunError):
    """A policy raised an exception or made a decision that cannot be installed."""


def guarded(call: Callable[..., _T], *arguments: Any) -> _T:
    try:
        return call(*arguments)
    except (InputError, RunError):
        raise
    except Exception as error:
        own_frames = error.__traceback__.tb_next if error.__traceback__ else None
        text = "".join(traceback.format_exception(type(error), error, own_frames)).rstrip()
        raise PolicyError(f"the policy raised an exception\n{text}") from error
