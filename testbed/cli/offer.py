"""`testbed list`: the names and parameters on offer."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

from controllers.catalog import installed_policies, policy_class
from controllers.policy import Policy
from controllers.spreading import spreading_keys
from inputs.formats import about
from inputs.spec import Params, Spec, as_text
from testbed.engines.catalog import AUTO, ENGINES, engine_named
from testbed.scenario.custom import NO_CODE, CustomCode
from testbed.scenario.files import examples
from topos.catalog import FAMILIES
from topos.catalog import FORMATS as TOPOLOGY_FORMATS
from topos.scripts.child import STOCK
from traffic.catalog import FORMATS as TRAFFIC_FORMATS
from traffic.catalog import PATTERNS


def _entry(about: str | None, params: type[Params] = Params) -> dict[str, Any]:
    defaults = {
        key: None if field.is_required() or field.default is None else as_text(field.default)
        for key, field in params.model_fields.items()
    }
    return {"about": " ".join((about or "").split()), "parameters": defaults}


def _policy(kind: type[Policy]) -> dict[str, Any]:
    entry = _entry(kind.__doc__, kind.Params)
    entry["parameters"] |= dict.fromkeys(spreading_keys(kind))
    return entry


def _formats(table: Mapping[str, ModuleType]) -> dict[str, dict[str, Any]]:
    return {
        name: {"about": f"{about(module)}.", "parameters": dict.fromkeys(getattr(module, "KEYS", ()))}
        for name, module in table.items()
    }


def on_offer(custom: str | None) -> dict[str, dict[str, dict[str, Any]]]:
    own = CustomCode.read(custom) if custom else NO_CODE
    policies = {
        name: policy_class(Spec(name, {}), own.policies) for name in [*installed_policies(), *own.policies]
    }
    topologies = {name: _entry(family.__doc__, family) for name, family in FAMILIES.items()}
    return {
        "topologies": topologies
        | {
            name: _entry(f"Mininet's own {code.partition(':')[2]}, with its arguments.")
            for name, code in STOCK.items()
        }
        | {name: _entry(own.abouts.get(name)) for name in own.topos},
        "traffic": {name: _entry(pattern.__doc__, pattern) for name, pattern in PATTERNS.items()},
        "topology files": _formats(TOPOLOGY_FORMATS),
        "traffic files": _formats(TRAFFIC_FORMATS),
        "policies": {name: _policy(policy) for name, policy in policies.items()},
        "engines": {AUTO: _entry("virtual where it can run, and emulation elsewhere.")}
        | {name: _entry(type(engine_named(name)).__doc__) for name in ENGINES},
        "scenarios": {
            name: _entry(path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))
            for name, path in examples().items()
        },
    }
