"""A flow group, and how a switch divides it."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple


class Member(NamedTuple):
    """A flow of a group: its bytes, and its hash at a switch."""

    demand: float
    hash_at: Callable[[str], int]


@dataclass(eq=False, slots=True)
class Group:
    """The flows from one edge switch to another, with the bytes and the start that the scenario declares."""

    id: int
    src_switch: str
    dst_switch: str
    demand: float
    start: float = 0.0
    members: Callable[[], list[Member]] | None = None  # where the flows are declared, and hashed as TCP flows


class SuffixRule(NamedTuple):
    """Flows whose hash ends in the `bits`-bit `value` take `link`. The longest suffix wins."""

    value: int
    bits: int
    link: int


class Split(NamedTuple):
    """A group's next hops at one switch, with integer weights."""

    links: tuple[int, ...]
    weights: tuple[int, ...]
    suffix_rules: tuple[SuffixRule, ...] = ()  # wildcard rules that give the weights in fewer entries
    slots: tuple[int, ...] = ()  # each entry's link, where it matters which entries a link gets

    @property
    def entries(self) -> int:
        return len(self.suffix_rules) or sum(self.weights)

    @property
    def shares(self) -> list[float]:
        total = sum(self.weights)
        return [weight / total for weight in self.weights]

    def entry_links(self) -> Sequence[int]:
        pairs = zip(self.links, self.weights, strict=True)
        return self.slots or [link for link, weight in pairs for _ in range(weight)]

    def link_for(self, hashed: int) -> int:
        """The link that a switch's entries give a flow with this hash."""
        slot = hashed % sum(self.weights)
        if self.slots:
            return self.slots[slot]
        if self.suffix_rules:
            matching = (rule for rule in self.suffix_rules if slot % (1 << rule.bits) == rule.value)
            return max(matching, key=lambda rule: rule.bits).link
        return self.links[bisect_right(list(accumulate(self.weights)), slot)]


Splits = dict[str, Split]  # by switch
