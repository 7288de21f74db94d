"""A run as stored: `run.json` and its tables. docs/results.md describes the format."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from inputs.errors import InputError

FORMAT = 1
# Rises when the same scenario and seed would give another result. docs/results.md lists the methods.
METHOD = 2
_NAME_COLUMNS = ("src", "dst", "a", "b", "src_switch", "dst_switch", "switch", "next_hop", "name")
_TEXT_COLUMNS = (*_NAME_COLUMNS, "path", "links", "status")
_WHOLE_COLUMNS = ("group", "hops", "retransmits", "size", "bytes", "drops")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Strict JSON: NaN becomes null."""
    return json.dumps(_plain(value), indent=2, ensure_ascii=False, default=str) + "\n"


def to_csv(table: pd.DataFrame) -> bytes:
    if len(table) and (table.dtypes == np.float64).all() and table.notna().all(axis=None):
        # Ten times faster for the wide table of link utilization, which would outlast a small run.
        row = ",".join(["%.10g"] * len(table.columns))
        lines = [",".join(table.columns), *(row % tuple(values) for values in table.to_numpy().tolist()), ""]
        return "\n".join(lines).encode()
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n").encode()


def with_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Counts stay integers, even with gaps."""
    return table.assign(
        **{name: table[name].round().astype("Int64") for name in _WHOLE_COLUMNS if name in table}
    )


def read_json(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        found = stored.get("format") if isinstance(stored, dict) else None
        raise InputError(f"{path} has format {found!r}; this version reads format {FORMAT}")
    return stored


def method_of(stored: dict[str, Any]) -> int:
    return int(stored.get("method", 1))


def read_csv(path: Path, texts: Sequence[str] = _TEXT_COLUMNS) -> pd.DataFrame:
    try:
        # A switch may well be called NA or 1.
        return pd.read_csv(path, dtype=dict.fromkeys(texts, str), keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


@dataclass
class Run:
    """`meta` is run.json; each frame is the CSV file of the same name."""

    meta: dict[str, Any]
    flows: pd.DataFrame
    groups: pd.DataFrame
    links: pd.DataFrame
    nodes: pd.DataFrame = field(default_factory=pd.DataFrame)
    splits: pd.DataFrame = field(default_factory=pd.DataFrame)
    moves: pd.DataFrame = field(default_factory=pd.DataFrame)
    series: pd.DataFrame = field(default_factory=pd.DataFrame)
    link_series: pd.DataFrame = field(default_factory=pd.DataFrame)
    log: str = ""

    @property
    def summary(self) -> dict[str, Any]:
        return self.meta["summary"]

    @property
    def fidelity(self) -> dict[str, Any]:
        return self.meta["fidelity"]

    @property
    def status(self) -> str:
        return self.meta["status"]

    @classmethod
    def _table_names(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.name not in ("meta", "log")]

    def files(self) -> dict[str, bytes]:
        """Most valuable first, for a disk that fills up."""
        files = {"run.json": to_json(self.meta).encode()}
        for name in self._table_names():
            if len(getattr(self, name).columns):
                files[f"{name}.csv"] = to_csv(getattr(self, name))
        return files | ({"sandbox.log": self.log.encode()} if self.log else {})

    @classmethod
    def load(cls, folder: str | Path) -> "Run":
        meta = read_json(Path(folder, "run.json"))
        paths = {name: Path(folder, f"{name}.csv") for name in cls._table_names()}
        required = ("flows", "groups", "links")
        tables = {name: read_csv(path) for name, path in paths.items() if name in required or path.exists()}
        return cls(meta, **{name: with_whole_numbers(table) for name, table in tables.items()})
