"""A user's Python file and the modules beside it that it imports, as text that can travel."""

import ast
import re
import sys
import traceback
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from inputs import python2
from inputs.textfile import read_text

_FILE_BYTES = 4_000_000
_IMPORT = re.compile(r"^\s*(?:from\s+([\w.]+)\s+)?import\s+(.+)|require_app\((.*)\)", re.MULTILINE)


class Source(NamedTuple):
    path: str
    text: str
    whole_division: bool = False

    def run_in(self, module: ModuleType) -> None:
        module.__file__ = self.path
        tree = ast.parse(self.text, self.path)
        tree = python2.with_whole_division(tree) if self.whole_division else tree
        exec(compile(tree, self.path, "exec"), module.__dict__)

    def from_python2(self) -> "Source":
        if not python2.could_be_python2(self.text) or (text := python2.converted(self.text)) is None:
            return self
        return Source(self.path, text, not re.search(r"__future__.*\bdivision\b", self.text))


def _imported_names(text: str) -> list[str]:
    names = []
    for package, listed, required in _IMPORT.findall(text):
        # Authors put their modules into Ryu's own folder, and import them from there.
        inside_ryu = required or re.match(r"(ryu|os_ken)\.app\b", package or listed)
        names += re.findall(r"\w+", f"{package} {listed} {required}" if inside_ryu else package or listed)
    return names


class Program(NamedTuple):
    sources: tuple[Source, ...]  # the user's own file first
    was_python2: bool = False

    @classmethod
    def read(cls, path: str) -> "Program":
        paths, sources = [Path(path)], []
        for each in paths:
            sources.append(Source(str(each.absolute()), read_text(each, [], _FILE_BYTES)))
            beside = (
                each.with_name(f"{name}.py") for name in dict.fromkeys(_imported_names(sources[-1].text))
            )
            paths += [module for module in beside if module.is_file() and module not in paths]
        program = cls(tuple(sources))
        return program.from_python2() if any(python2.is_python2(each.text) for each in sources) else program

    def from_python2(self) -> "Program":
        sources = tuple(source.from_python2() for source in self.sources)
        return Program(sources, sources != self.sources)

    @property
    def main(self) -> Source:
        return self.sources[0]

    @property
    def modules(self) -> dict[str, Source]:
        return {Path(source.path).stem: source for source in self.sources}

    def mentions(self, pattern: str) -> bool:
        return any(re.search(pattern, source.text) for source in self.sources)

    def make_importable(self) -> None:
        """Its modules come first, as under `python FILE`, even before the testbed's own of the same name."""
        for name in self.modules.keys() & {"controllers", "inputs", "testbed", "topos", "traffic"}:
            sys.modules.pop(name, None)
        modules = {name: source.run_in for name, source in self.modules.items()}
        sys.meta_path.insert(0, Importer(modules.get))
        sys.path.append(str(Path(self.main.path).parent))

    def describe(self, error: BaseException) -> str:
        """The error, and the last line of the user's own that led to it."""
        own = {source.path for source in self.sources}
        frames = [
            (f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__) if f.filename in own
        ]
        if isinstance(error, SyntaxError):
            return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
        place = "{}, line {}: ".format(*frames[-1]) if frames else ""
        return f"{place}{type(error).__name__}: {error}"


class Importer:
    """For `sys.meta_path`. `filler_of` gives what fills the module of a name, or None."""

    def __init__(self, filler_of: Callable[[str], Callable[[ModuleType], None] | None]) -> None:
        self._filler_of = filler_of

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if self._filler_of(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if fill := self._filler_of(module.__name__):
            fill(module)
