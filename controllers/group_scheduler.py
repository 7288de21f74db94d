"""Runs a splitting policy for any engine: tracks live groups and checks every decision."""

from collections import deque
from collections.abc import Mapping, Sequence
from numbers import Integral

from controllers.guard import PolicyError, guarded
from controllers.network import LinkChange, Network
from controllers.policy import SplitPolicy
from controllers.splits import Group, Split, Splits
from controllers.tables import Tables


class GroupScheduler:
    def __init__(self, policy: SplitPolicy, table_size: int, declared: Sequence[Group] = ()) -> None:
        self.policy = policy
        self.network = policy.network
        self.tables = Tables(self.network, table_size)
        self.live: dict[Group, Splits] = {}
        self.first_splits: dict[Group, Splits] = {}  # kept after a declared group ends, for the results
        self.replanned: set[Group] = set()
        self._declared = set(declared)
        self._unstarted = deque(sorted(declared, key=lambda group: group.start))
        if policy.obeys_table_size:
            self.tables.expect(self._unstarted)
            self.tables.check_room()

    def start_due(self, time: float) -> dict[Group, Splits]:
        """Start every declared group up to `time`. Groups with the same start are planned together."""
        started: dict[Group, Splits] = {}
        while self._unstarted and (start := self._unstarted[0].start) <= time:
            batch = []
            while self._unstarted and self._unstarted[0].start == start:
                batch.append(self._unstarted.popleft())
            started |= self.start(batch)
        return started

    def stand_by(self, groups: Sequence[Group]) -> None:
        """Keep entries for groups that may start at any time, on a network without declared traffic."""
        if self.policy.obeys_table_size:
            self.tables.expect(groups)

    def end(self, group: Group) -> None:
        if group in self.live:
            self.tables.release(self.live.pop(group))
            guarded(self.policy.group_ended, group)

    def change_links(self, change: LinkChange) -> dict[Group, Splits]:
        """Apply the change, and plan again the live groups whose shortest paths it touches."""
        before = {group: self._shortest_links(group) for group in self.live}
        self.network.apply(change)
        guarded(self.policy.links_changed, change.links)
        touched = [
            group
            for group, links in before.items()
            if links != self._shortest_links(group) or not links.isdisjoint(change.links)
        ]
        for group in touched:
            self.end(group)
        self.replanned.update(self._declared.intersection(touched))
        if self.policy.obeys_table_size:
            self.tables.expect_again(touched)
        return self.start(touched) if touched else {}

    def _shortest_links(self, group: Group) -> set[int]:
        hops = self.network.next_hops(group.dst_switch)
        return {link for s in self.network.between(group.src_switch, group.dst_switch) for link in hops[s]}

    def start(self, groups: Sequence[Group]) -> dict[Group, Splits]:
        # A policy that yields its answers sees each one's entries taken before it gives the next.
        answers = guarded(iter, guarded(self.policy.split, groups, self.tables) or ())
        for group in groups:
            splits = self.live[group] = self._checked(group, guarded(next, answers, None))
            self.tables.take(group, splits)
            if group in self._declared:
                self.first_splits.setdefault(group, splits)
            for switch in splits if self.policy.obeys_table_size else ():
                if self.tables.free(switch) < 0:
                    used = f"{self.tables.used[switch]} entries at {switch}"
                    raise PolicyError(f"the policy used {used}; --table-size is {self.tables.size}")
        return {group: self.live[group] for group in groups}

    def _checked(self, group: Group, answer: object) -> Splits:
        """The answer as `Split`s, without the switches that it sends nothing to."""
        if not isinstance(answer, Mapping):
            raise PolicyError(f"split() must give {{switch: {{link: weight}}}} per group, not {answer!r}")
        hops = self.network.next_hops(group.dst_switch)
        reached = {group.src_switch}
        splits: Splits = {}
        for switch in self.network.between(group.src_switch, group.dst_switch):
            if switch not in reached:
                continue
            links: Sequence[int] = hops[switch]
            if switch in answer:
                split = _as_split(switch, hops[switch], answer[switch])
                if len(links) > 1:
                    splits[switch] = split
                    links = [link for link, weight in zip(split.links, split.weights, strict=True) if weight]
            reached.update([self.network.head[link] for link in links])
        return splits


def _as_split(switch: str, links: tuple[int, ...], given: Split | Mapping[int, int]) -> Split:
    if isinstance(given, Split) and given.links == links and min(given.weights) >= 0 < max(given.weights):
        return given
    if isinstance(given, Mapping) and set(given) <= set(links):
        weights = [given.get(link, 0) for link in links]
        if all(isinstance(weight, Integral) and weight >= 0 for weight in weights) and any(weights):
            return Split(links, tuple(map(int, weights)))
    raise PolicyError(f"the split at {switch} must give whole weights to the links {links}, not {given!r}")


def split_at(network: Network, splits: Splits, switch: str, dst: str) -> Split:
    """The group's split here. Without one it follows the switch's default route: an equal split."""
    if switch in splits:
        return splits[switch]
    links = network.next_hops(dst)[switch]
    return Split(links, (1,) * len(links))


def predicted_seconds(network: Network, group: Group, splits: Splits) -> float:
    """NAMP's equation 2: the slowest path's sum of bits over rate."""
    per_bit = {group.dst_switch: 0.0}
    for switch in reversed(network.between(group.src_switch, group.dst_switch)):
        split = split_at(network, splits, switch, group.dst_switch)
        per_bit[switch] = max(
            share * (1 / network.rate[link] + per_bit[network.head[link]])
            for link, share in zip(split.links, split.shares, strict=True)
        )
    return 8 * group.demand * per_bit[group.src_switch]
