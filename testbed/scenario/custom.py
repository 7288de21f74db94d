"""A user's own file (`--custom FILE.py`): its policies and its Mininet topologies."""

import inspect
import linecache
import os
import re
import sys
import traceback
import types
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from controllers.policy import Policy
from inputs.errors import InputError
from inputs.textfile import read_text


class CustomNames(NamedTuple):
    policies: dict[str, Any]
    topos: dict[str, Callable[..., Any]]


class CustomCode(NamedTuple):
    """The file's text travels with a run, since a worker or a sandbox may not see the file."""

    path: str
    source: str

    @classmethod
    def read(cls, path: str) -> "CustomCode":
        return cls(path, read_text(path, []))


def _spec_name(class_name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", class_name).lower()


def _execute(code: CustomCode) -> types.ModuleType:
    module = sys.modules["testbed_custom"] = types.ModuleType("testbed_custom")
    module.__file__ = code.path
    sys.path.append(os.path.dirname(os.path.abspath(code.path)))  # for its own helper modules
    linecache.cache[code.path] = (len(code.source), None, code.source.splitlines(True), code.path)
    try:
        exec(compile(code.source, code.path, "exec"), module.__dict__)
    except Exception as error:
        own_frames = error.__traceback__.tb_next if error.__traceback__ else None
        text = "".join(traceback.format_exception(type(error), error, own_frames)).rstrip()
        raise InputError(f"{code.path} failed to load\n{text}") from None
    return module


@cache
def custom_names(code: CustomCode | None) -> CustomNames:
    """A class `LeastLoaded` is named `least-loaded`. Dicts `policies` and `topos` add names."""
    names = CustomNames({}, {})
    if code is None:
        return names
    module = _execute(code)
    for name, value in vars(module).items():
        if inspect.isclass(value) and value.__module__ == module.__name__:
            if issubclass(value, Policy):
                names.policies[_spec_name(name)] = value
            elif any(base.__module__ == "mininet.topo" for base in value.__mro__):
                names.topos[_spec_name(name)] = value
    for table, found in zip(("policies", "topos"), names, strict=True):
        if isinstance(given := getattr(module, table, None), dict):
            found.update({str(name).lower(): value for name, value in given.items()})
    if not any(names):
        raise InputError(f"{code.path} defines no subclass of PathPolicy, SplitPolicy or Mininet's Topo")
    return names
