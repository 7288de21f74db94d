"""Reads a user's Mininet `Topo` class as a topology."""

import ast
from collections.abc import Callable
from typing import Any

from inputs.errors import InputError
from inputs.spec import Spec
from inputs.units import Range, parse_count, parse_rate, parse_time
from topos.files.draft import Draft, DraftCable, LinkDefaults
from topos.topology import Topology

_UNDERSTOOD = {"node1", "node2", "port1", "port2", "cls", "bw", "delay", "max_queue_size", "use_htb"}


def _literal(text: str) -> object:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _cable(a: str, b: str, info: dict[str, Any]) -> DraftCable:
    rate, delay, queue = info.get("bw"), info.get("delay"), info.get("max_queue_size")
    if delay and str(delay).replace(".", "").isdigit():
        delay = f"{delay}us"  # tc's unit for a bare number
    return DraftCable(
        a,
        b,
        Range.parse(rate, parse_rate) if rate else None,
        Range.parse(delay, parse_time) if delay else None,
        int(parse_count(queue)) if queue else None,
    )


def build_from_class(make: Callable[..., Any], spec: Spec, seed: int) -> Topology:
    """`rate`, `host_rate`, `delay` and `queue` fill what the class leaves out; other keys go to it."""
    ours = {key: value for key, value in spec.options.items() if key in LinkDefaults.model_fields}
    options = Spec(spec.name, ours).params(LinkDefaults)
    try:
        topo = make(**{key: _literal(value) for key, value in spec.options.items() if key not in ours})
        nodes, links = topo.nodes(), topo.links(sort=True, withInfo=True)
    except Exception as error:
        raise InputError(f"topology {spec.name}: {type(error).__name__}: {error}") from error
    draft = Draft(spec.name, {node: str(node) for node in nodes}, set(topo.hosts()))
    for a, b, info in links:
        if a not in draft.labels or b not in draft.labels:
            raise InputError(f"topology {spec.name}: the link {a} - {b} names a node that was never added")
        draft.add_cable(_cable(a, b, info))
    ignored = {key for _, _, info in links for key, value in info.items() if value and key not in _UNDERSTOOD}
    if ignored:
        draft.notes.append(f"{spec.name}: ignored the link option(s) {', '.join(sorted(ignored))}")
    return draft.finish(options, seed)
