"""What a splitting policy hashes: flows, or parts of one. It is a choice apart from the policy's weights."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from pydantic import model_validator

from controllers.group_scheduler import split_at
from controllers.network import Network, Path
from controllers.policy import Policy, SplitPolicy
from controllers.splits import Group, Splits
from inputs.errors import InputError
from inputs.spec import Duration, Params, Spec

CELL_BYTES = 1 << 16
CYCLE = 128  # turns, so a link's share is within a percentage point of its weight's
UNIT_OF = {"gap": "flowlet", "order": "packet"}  # the one that each further key goes with


class Spreading(Params):
    per: Literal["flow", "flowlet", "cell", "packet"] = "flow"
    gap: Duration | None = None  # the pause that ends a flowlet
    order: Literal["round-robin", "random"] | None = None  # of packets

    @model_validator(mode="after")
    def _keys_suit_the_unit(self) -> "Spreading":
        for key, usual in (("gap", 500e-6), ("order", "round-robin")):
            if self.per == UNIT_OF[key]:
                setattr(self, key, getattr(self, key) or usual)
            elif getattr(self, key):
                raise ValueError(f"{key}= goes with per={UNIT_OF[key]}")
        return self


def spreading_keys(kind: type[Policy]) -> list[str]:
    """A user's policy keeps any of these names that it has for itself."""
    own = kind.Params.model_fields
    takes_them = issubclass(kind, SplitPolicy) and "per" not in own
    return [key for key in Spreading.model_fields if key not in own and takes_them]


def take_spreading(spec: Spec, kind: type[Policy]) -> tuple[Spec, Spreading | None]:
    """The policy's own part of the spec, and the rest unless flows stay whole."""
    keys = spreading_keys(kind)
    if "per" in spec.options and "per" not in [*keys, *kind.Params.model_fields]:
        raise InputError(f"{spec.name} chooses one path for each flow; per= is for splitting policies")
    spreading = Spec(spec.name, {k: v for k, v in spec.options.items() if k in keys}).params(Spreading)
    own = replace(spec, options={k: v for k, v in spec.options.items() if k not in keys})
    return own, None if spreading.per == "flow" else spreading


class Spread(tuple[int, ...]):
    """The way of a flow with many paths. As a path it is the commonest of them."""

    shares: dict[int, float]  # of the flow, by link

    @classmethod
    def of(cls, uses: Mapping[Path, int]) -> Path:
        commonest, total = max(uses, key=uses.__getitem__), sum(uses.values())
        if len(uses) == 1:
            return commonest
        spread = cls(commonest)
        spread.shares = {}
        for path, count in uses.items():
            for link in path:
                spread.shares[link] = spread.shares.get(link, 0.0) + count / total
        return spread

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spread) and self.shares == other.shares

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(frozenset(self.shares))


def shares_of(path: Path) -> Mapping[int, float]:
    return path.shares if isinstance(path, Spread) else dict.fromkeys(path, 1.0)


def path_cycle(network: Network, group: Group, splits: Splits) -> list[Path]:
    """Paths to take in turn, on which every switch serves its next hops evenly in their weights."""
    credit: defaultdict[int, float] = defaultdict(float)
    switches = network.between(group.src_switch, group.dst_switch)
    at = {switch: split_at(network, splits, switch, group.dst_switch) for switch in switches}
    shares = {switch: list(zip(split.links, split.shares, strict=True)) for switch, split in at.items()}
    paths = []
    for _ in range(CYCLE if switches else 0):
        switch, path = group.src_switch, []
        while switch != group.dst_switch:
            for link, share in shares[switch]:
                credit[link] += share
            path.append(link := max(at[switch].links, key=credit.__getitem__))
            credit[link] -= 1
            switch = network.head[link]
        paths.append(tuple(path))
    while len(paths) > 1 and paths[: len(paths) // 2] == paths[len(paths) // 2 :]:
        del paths[len(paths) // 2 :]
    return paths


def spread_in_weights(network: Network, group: Group, splits: Splits, cycle: list[Path]) -> Path:
    """What a long flow comes to, without the cycle's rounding."""
    if isinstance(spread := Spread.of(Counter(cycle)), Spread):
        arriving, spread.shares = defaultdict(float, {group.src_switch: 1.0}), {}
        for switch in network.between(group.src_switch, group.dst_switch):
            split = split_at(network, splits, switch, group.dst_switch)
            for link, share in zip(split.links, split.shares, strict=True):
                if taken := share * arriving[switch]:
                    spread.shares[link] = taken
                    arriving[network.head[link]] += taken
    return spread
