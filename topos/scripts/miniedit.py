"""A drawing that MiniEdit saved."""

import json
import re
from collections import Counter
from ipaddress import IPv4Interface
from typing import Any

from inputs.errors import InputError
from inputs.formats import Fit
from inputs.textfile import TextFile
from topos.files.draft import Draft, FileOptions
from topos.scripts.recorded import to_draft
from topos.scripts.recording import SHAPE_KEYS

_NODE_KEYS = {"hostname", "nodeNum", "ip", "dpid", "switchType", "controllers", "sched"}


def fit(file: TextFile) -> Fit:
    is_json = file.text[:1000].lstrip().startswith("{")
    return Fit.SURE if is_json and all(f'"{key}"' in file.text for key in ("switches", "opts")) else Fit.NO


def _named(nodes: list[dict[str, Any]], prefix: str) -> dict[str, dict[str, Any]]:
    named = {str(node["opts"].get("hostname") or f"{prefix}{node['number']}"): node for node in nodes}
    if len(named) < len(nodes):
        raise InputError("two nodes have the same name")
    return named


def _network(drawing: dict[str, Any], hosts: dict[str, Any], switches: dict[str, Any]) -> dict[str, Any]:
    base = IPv4Interface(drawing.get("application", {}).get("ipBase") or "10.0.0.0/8").network
    ends, ports = [], Counter[str]()
    for link in drawing["links"]:
        for name in (str(link["src"]), str(link["dest"])):
            ports[name] += 1
            end = link.get("opts", {}) | {"node": name, "port": ports[name] - (name in hosts)}
            if name in hosts and ports[name] == 1:
                options = hosts[name]["opts"]
                end["ip"] = options.get("ip") or base[int(options.get("nodeNum") or hosts[name]["number"])]
            ends.append(end)
    routers = [name for name, node in switches.items() if node["opts"].get("switchType") == "legacyRouter"]
    digits = {name: int(re.findall(r"\d+", f"{name} 0")[0]) for name in switches}
    nodes = [node["opts"] for node in [*hosts.values(), *switches.values()]]
    links = [link.get("opts", {}) for link in drawing["links"]]
    return {
        "switches": {
            n: node["opts"].get("dpid", "").replace(":", "") or f"{digits[n]:x}"
            for n, node in switches.items()
        },
        "hosts": list(hosts),
        "routers": routers,
        "ends": ends,
        "ignored": {
            "link option(s)": [key for each in links for key in each if each[key] and key not in SHAPE_KEYS],
            "node option(s)": [
                key
                for each in nodes
                for key in each
                if each[key] not in ("", "0", 0, []) and key not in _NODE_KEYS
            ],
        },
    }


def read(file: TextFile, options: FileOptions) -> Draft:
    try:
        drawing = json.loads(file.text)
        hosts, switches = _named(drawing["hosts"], "h"), _named(drawing["switches"], "s")
        draft = to_draft(_network(drawing, hosts, switches), file.path, file.notes)
        for name, node in switches.items():
            draft.add_position(name, node.get("x"), f"-{node.get('y')}")
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"it lacks the key {error}") from None
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise InputError(f"it is not as MiniEdit saves a drawing: {error}") from None
    return draft
