"""A user's own file (`--custom FILE.py`): its policies and its Mininet topologies."""

import inspect
import linecache
import os
import sys
import traceback
import types
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from controllers.apps.app import is_app
from controllers.policy import Policy
from inputs.errors import InputError
from inputs.program import Program
from inputs.textfile import read_text
from topos.catalog import CustomTopos
from topos.scripts.child import Request, spec_name
from topos.scripts.loader import ask


class CustomCode(NamedTuple):
    """The file's text travels with a run, since a worker or a sandbox may not see the file."""

    path: str
    source: str  # if it holds policies, which alone are run in this process
    topos: CustomTopos
    offered: list[str]  # the topologies that a user who names none may mean
    abouts: dict[str, str]

    @classmethod
    def read(cls, path: str) -> "CustomCode":
        program, source = Program.read(path), read_text(path, [])
        if not program.mentions(r"(?m)^\s*(from|import)\s+mininet\b"):
            return cls(path, source, {}, [], {})
        found = ask(Request(program), os.path.basename(path))
        if found["has_policies"] and found["starts"]:
            raise InputError(
                f"{path} holds policies, and starts a network when it is loaded; "
                'put that part under if __name__ == "__main__":'
            )
        topos: CustomTopos = {name: (program, name) for name in found["topos"]}
        if not topos and not found["has_policies"]:
            topos = {Path(path).stem.lower(): (program, "")}
        return cls(
            path, source * found["has_policies"], topos, found["offered"] or list(topos), found["topos"]
        )

    @property
    def policies(self) -> dict[str, Any]:
        return _policies(self.path, self.source) if self.source or not self.topos else {}


NO_CODE = CustomCode("", "", {}, [], {})


def _execute(path: str, source: str) -> types.ModuleType:
    module = sys.modules["testbed_custom"] = types.ModuleType("testbed_custom")
    module.__file__ = path
    sys.path.append(os.path.dirname(os.path.abspath(path)))  # for its own helper modules
    linecache.cache[path] = (len(source), None, source.splitlines(True), path)
    arguments, sys.argv = sys.argv, [path]
    try:
        with redirect_stdout(sys.stderr):
            exec(compile(source, path, "exec"), module.__dict__)
    except Exception as error:
        own_frames = error.__traceback__.tb_next if error.__traceback__ else None
        text = "".join(traceback.format_exception(type(error), error, own_frames)).rstrip()
        raise InputError(f"{path} failed to load\n{text}") from None
    finally:
        sys.argv = arguments
    return module


@cache
def _policies(path: str, source: str) -> dict[str, Any]:
    """A class `LeastLoaded` is named `least-loaded`. A dict `policies` adds names."""
    if not path:
        return {}
    if is_app(source):
        raise InputError(f"{path} is a Ryu application; give it as --policy {path}")
    module = _execute(path, source)
    found = {
        spec_name(name): value
        for name, value in vars(module).items()
        if inspect.isclass(value) and value.__module__ == module.__name__ and issubclass(value, Policy)
    }
    if isinstance(given := getattr(module, "policies", None), dict):
        found |= {str(name).lower(): value for name, value in given.items()}
    if not found:
        raise InputError(f"{path} defines no subclass of PathPolicy, SplitPolicy or Mininet's Topo")
    return found
