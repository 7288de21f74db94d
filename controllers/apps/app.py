"""An application as data: its code, and the keys of its spec."""

import ast
import re
from pathlib import Path
from typing import NamedTuple

from inputs.errors import InputError
from inputs.program import Program
from inputs.spec import Params, Spec, Time, default

# Options that authors of well-known apps added to Ryu's own flags.py, with their defaults there.
ADDED_OPTIONS = {"k_paths": "1", "weight": "hop", "fanout": "4"}
_IMPORTS_RYU = r"(?m)^\s*(from|import)\s+(ryu|os_ken)\b"


def is_app(text: str) -> bool:
    return bool(re.search(_IMPORTS_RYU, text) and re.search(r"\b(Ryu|OSKen)App\b", text))


class AppParams(Params):
    wait: Time = default("2s")  # real or virtual seconds, from when the switches have connected


class App(NamedTuple):
    name: str
    program: Program
    wait: float
    options: dict[str, str]  # what it reads from CONF
    notes: list[str]

    @classmethod
    def read(cls, spec: Spec) -> "App":
        program, file = Program.read(spec.name), Path(spec.name).name
        if not program.mentions(_IMPORTS_RYU):
            raise InputError(
                f"{spec.name} is no Ryu or os-ken application; a policy class goes with --custom {spec.name}"
            )
        try:
            ast.parse(program.main.text, program.main.path)
        except (SyntaxError, ValueError) as error:
            raise InputError(program.describe(error)) from None

        def reads(key: str) -> bool:
            return program.mentions(rf"(?i)CONF(\.|\[.){re.escape(key)}\b")

        options = {key: value for key, value in spec.options.items() if key != "wait" and reads(key)}
        own = {key: value for key, value in spec.options.items() if key not in options}
        wait = Spec(file, own, spec.arguments).params(AppParams).wait
        notes = ["read as Python 2"] * program.was_python2
        notes += ["its REST interface, if it has one, is not served"] * program.mentions(
            r"\bwsgi\b.*\.register\("
        )
        for key, value in ADDED_OPTIONS.items():
            if (
                key not in options
                and reads(key)
                and not program.mentions(rf"Opt\(\s*.{key.replace('_', '.')}\b")
            ):
                options[key] = value
                notes.append(f"it reads the option {key}, which gets {value}; ,{key}= gives another")
        return cls(Path(file).stem, program, wait, options, [f"{file}: {note}" for note in notes])
