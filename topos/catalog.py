"""The name table of topologies, and the way from a spec to a topology."""

from collections.abc import Callable, Mapping
from typing import Any

from inputs.formats import choose_format
from inputs.spec import Params, Spec
from inputs.textfile import TextFile
from topos.families.family import Family
from topos.families.fat_tree import FatTree
from topos.families.hypercube import Hypercube
from topos.families.leaf_spine import LeafSpine
from topos.families.waxman import Waxman
from topos.files import (
    adjacency,
    dot,
    edge_list,
    gml,
    graphml,
    hpcc,
    link_list,
    node_link,
    repetita,
    rocketfuel,
    sndlib,
)
from topos.files.draft import FileOptions
from topos.files.mininet_topo import build_from_class
from topos.topology import Topology

FAMILIES: dict[str, type[Family]] = {
    "fat-tree": FatTree,
    "hypercube": Hypercube,
    "leaf-spine": LeafSpine,
    "waxman": Waxman,
}
FORMATS = {
    "graphml": graphml,
    "gml": gml,
    "json": node_link,
    "dot": dot,
    "link-list": link_list,
    "edge-list": edge_list,
    "matrix": adjacency,
    "sndlib": sndlib,
    "repetita": repetita,
    "rocketfuel": rocketfuel,
    "hpcc": hpcc,
}
GRAPH_SUFFIXES = (".graphml", ".gml", ".json")

CustomTopos = Mapping[str, Callable[..., Any]]


def topology_params(spec: Spec, custom: CustomTopos | None = None) -> type[Params] | None:
    """The parameters that `spec` takes, or None for a user's class, which takes its own."""
    if custom and spec.name.lower() in custom:
        return None
    if spec.names_a_file(FAMILIES):
        return FileOptions
    return spec.lookup({**FAMILIES, **(custom or {})}, "topology")


def build_topology(text: str, seed: int = 1, custom: CustomTopos | None = None) -> Topology:
    spec = Spec.parse(text)
    model = topology_params(spec, custom)
    if model is None:
        return build_from_class(spec.lookup(custom or {}, "topology"), spec, seed)
    params = spec.params(model)
    if isinstance(params, Family):
        return params.build(seed)
    assert isinstance(params, FileOptions)
    with TextFile.read(spec.name) as file:
        draft = choose_format(file, FORMATS, params).read(file, params)
    return draft.finish(params, seed)
