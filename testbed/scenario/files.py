"""Scenario files, the shipped ones among them."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli

from inputs.errors import InputError, unknown
from inputs.spec import Spec, normal_key, validate
from inputs.textfile import read_text
from testbed.scenario.keys import Comparison, Scenario
from topos.catalog import FAMILIES
from traffic.catalog import PATTERNS

_FILE_BYTES = 1_000_000


def examples_folder() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).parent.parent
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
        scenario = scenario.changed(topo=str(replace(topo, name=convert(topo.name))))
    if traffic.names_a_file(PATTERNS):
        traffic = replace(traffic, name=convert(traffic.name))
    for key in {"file", "hosts"} & traffic.options.keys():
        if key == "file" or traffic.names_a_file(PATTERNS):
            traffic = traffic.with_option(key, convert(traffic.options[key]))
    custom = scenario.custom and convert(scenario.custom)
    return scenario.changed(traffic=str(traffic), policy=_map_app(scenario.policy, convert), custom=custom)


def _map_app(policy: str, convert: Callable[[str], str]) -> str:
    spec = Spec.parse(policy)
    return str(replace(spec, name=convert(spec.name))) if spec.is_python else policy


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
        compares = key in Comparison.model_fields and key not in data
        (data.setdefault("compare", {}) if compares else data)[key] = value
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
    comparison = validate(Comparison, table, f"{path}, [compare]")

    def from_its_folder(name: str) -> str:
        return os.path.join(os.path.dirname(path), os.path.expanduser(name))

    policies = [_map_app(policy, from_its_folder) for policy in comparison.policies]
    return map_files(scenario, from_its_folder), comparison.changed(policies=policies)
