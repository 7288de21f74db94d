"""A scenario: plain, validated data that fixes a run."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli
from pydantic import BeforeValidator, Field, model_validator

from topos import limits
from topos.catalog import FAMILIES
from topos.errors import InputError, unknown
from topos.spec import Count, Duration, Params, Rate, Spec, Time, normal_key, validate
from topos.textfile import read_text
from traffic.catalog import PATTERNS

SPEC_KEYS = ("topo", "traffic", "policy")
_FILE_BYTES = 1_000_000


def _folded(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _scale(value: object) -> object:
    if _folded(value) == "auto":
        return "auto"
    try:
        if 1e-3 <= float(str(value)) <= 1e9:
            return float(str(value))
    except ValueError:
        pass
    raise InputError(f"{value!r} is neither auto nor a number from 0.001 to 1e9")


def _precision(value: object) -> object:
    if value is None:
        return None
    text = str(value).strip()
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = 0.0
    if not 0 < share < 1:
        raise InputError(f"{value!r} is not a share between 0 and 100%; write, for example, 5% or 0.05")
    return share


Folded = BeforeValidator(_folded)


class Event(Params):
    """The link `A:B` goes down, comes up or changes rate."""

    link: str
    at: Time
    state: Annotated[Literal["down", "up"] | None, Folded] = None
    rate: Rate | None = None

    @model_validator(mode="after")
    def _does_something(self) -> "Event":
        if self.state is None and self.rate is None:
            raise ValueError("an event needs a state (down or up) or a rate")
        return self


class Scenario(Params):
    topo: str = "fat-tree"
    traffic: str = "one-to-one"
    policy: str = "ecmp"
    engine: Annotated[Literal["auto", "emulation", "virtual", "model"], Folded] = "emulation"
    table_size: int = Field(default=4000, ge=1, le=limits.TABLE_ENTRIES)
    scale: Annotated[float | Literal["auto"], BeforeValidator(_scale)] = "auto"
    seed: int = Field(default=1, ge=0, lt=2**63)
    cc: Annotated[Literal["cubic", "reno", "bbr", "dctcp"], Folded] = "cubic"
    rto_min: Duration | None = None
    sender: Annotated[Literal["auto", "iperf3", "agent"], Folded] = "auto"
    timeout: Duration | None = None
    fail: Annotated[list[str], BeforeValidator(_listed)] = []  # noqa: RUF012 - pydantic copies defaults
    events: list[Event] = []  # noqa: RUF012
    custom: str | None = None

    def changed(self, **values: Any) -> "Scenario":
        """A copy with these keys set; None leaves a key as it is."""
        given = {key: value for key, value in values.items() if value is not None}
        return validate(Scenario, self.model_dump() | given, "scenario")

    def all_events(self) -> list[Event]:
        failures = []
        for text in self.fail:
            link, _, time = text.rpartition("@")
            if not link:
                raise InputError(f"--fail {text!r} is not A:B@TIME, as in a1:c1@2s")
            failures.append(validate(Event, {"link": link, "at": time, "state": "down"}, f"--fail {text}"))
        return sorted([*failures, *self.events], key=lambda event: event.at)


class Comparison(Params):
    """The `[compare]` table of a scenario file."""

    policies: Annotated[list[str], BeforeValidator(_listed)] = []  # noqa: RUF012
    seeds: Count | None = None
    vary: dict[str, list[str | int | float]] = {}  # noqa: RUF012
    metric: Annotated[str | None, Folded] = None
    precision: Annotated[float | None, BeforeValidator(_precision)] = None
    note: str | None = None  # shown with the answer

    def changed(self, **values: Any) -> "Comparison":
        """A copy with these keys set; None leaves a key as it is."""
        given = {key: value for key, value in values.items() if value is not None}
        return validate(Comparison, self.model_dump() | given, "compare")


def examples_folder() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parent / "examples"


def examples() -> dict[str, Path]:
    """The scenarios that ship with the package, by name."""
    paths = sorted(examples_folder().rglob("*.toml"))
    return {path.stem: path for path in paths if path.parent.name != "packets"}


def _normal_keys(data: Any) -> Any:
    if isinstance(data, dict):
        return {normal_key(key): _normal_keys(value) for key, value in data.items()}
    return [_normal_keys(item) for item in data] if isinstance(data, list) else data


def map_files(scenario: Scenario, convert: Callable[[str], str]) -> Scenario:
    """The scenario with `convert` applied to every path in it."""
    topo, traffic = Spec.parse(scenario.topo), Spec.parse(scenario.traffic)
    if topo.names_a_file(FAMILIES):
        topo = Spec(convert(topo.name), topo.options)
    if traffic.names_a_file(PATTERNS):
        traffic = Spec(convert(traffic.name), traffic.options)
    elif "file" in traffic.options:
        traffic = traffic.with_option("file", convert(traffic.options["file"]))
    custom = scenario.custom and convert(scenario.custom)
    return scenario.changed(topo=str(topo), traffic=str(traffic), custom=custom)


def read_toml(path: str | Path, size: str | None = None) -> dict[str, Any]:
    """The file's keys, overridden by those of its table `[sizes.SIZE]`."""
    try:
        data = _normal_keys(tomli.loads(read_text(path, [], _FILE_BYTES)))
    except (tomli.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    sizes = data.pop("sizes", {})
    if not all(isinstance(table, dict) for table in (sizes, data.get("compare", {}))) or not isinstance(
        sizes.get(size, {}), dict
    ):
        raise InputError(f"{path}: compare and sizes must be tables, as in [compare] and [sizes.full]")
    for key, value in sizes.get(size, {}).items():
        (data.setdefault("compare", {}) if key in Comparison.model_fields and "topo" in data else data)[
            key
        ] = value
    return data


def read_scenario(path: str | Path | None, size: str | None = None) -> tuple[Scenario, Comparison]:
    """A scenario file, a shipped example by name, or with None the defaults. Paths start from its folder."""
    if path is None:
        return Scenario(), Comparison()
    if not os.path.exists(path) and not Path(path).suffix and os.sep not in str(path):
        if str(path) not in examples():
            raise unknown("scenario", str(path), examples())
        path = examples()[str(path)]
    data = read_toml(path, size)
    table = data.pop("compare", {})
    scenario = validate(Scenario, data, str(path))
    folder = os.path.dirname(path)
    return (
        map_files(scenario, lambda name: os.path.join(folder, os.path.expanduser(name))),
        validate(Comparison, table, f"{path}, [compare]"),
    )
