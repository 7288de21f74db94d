"""A testbed for multipath routing. The names in `__all__` are the public API; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from controllers.policy import Counters, Flow, PathPolicy, SplitPolicy
    from controllers.splits import Group
    from inputs.errors import InputError, RunError
    from inputs.spec import Params
    from testbed.api import compare, load, load_comparison, run
    from testbed.store.run import Run

# Imported on first use, so that `testbed --help` does not wait for pandas.
_HOMES = {
    "controllers.policy": ["Counters", "Flow", "PathPolicy", "SplitPolicy"],
    "controllers.splits": ["Group"],
    "testbed.api": ["compare", "load", "load_comparison", "run"],
    "testbed.store.run": ["Run"],
    "inputs.errors": ["InputError", "RunError"],
    "inputs.spec": ["Params"],
}
__all__ = [
    "Counters",
    "Flow",
    "Group",
    "InputError",
    "Params",
    "PathPolicy",
    "Run",
    "RunError",
    "SplitPolicy",
    "compare",
    "load",
    "load_comparison",
    "run",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'testbed' has no attribute {name!r}")
