"""A flow group, and how a switch divides it."""

from bisect import bisect_right
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple


@dataclass(eq=False, slots=True)
class Group:
    """The flows from one edge switch to another, with the bytes and the start that the scenario declares."""

    id: int
    src_switch: str
    dst_switch: str
    demand: float
    start: float = 0.0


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

    @property
    def entries(self) -> int:
        return len(self.suffix_rules) or sum(self.weights)

    @property
    def shares(self) -> list[float]:
        total = sum(self.weights)
        return [weight / total for weight in self.weights]

    def link_for(self, hashed: int) -> int:
        """The link that a switch's entries give a flow with this hash."""
        slot = hashed % sum(self.weights)
        if self.suffix_rules:
            matching = (rule for rule in self.suffix_rules if slot % (1 << rule.bits) == rule.value)
            return max(matching, key=lambda rule: rule.bits).link
        return self.links[bisect_right(list(accumulate(self.weights)), slot)]


Splits = dict[str, Split]  # by switch
