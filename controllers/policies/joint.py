"""`joint`: fits all groups' table entries together against the load on the links that they share.

It minimises the sum over links of (bits / rate)^power. First it solves for real-valued shares. Then it
turns one group at a time into whole entries, each making up for the rounding of those before it.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from pydantic import Field, model_validator

from controllers.policies.apportion import apportion
from controllers.policies.joint_flows import Placement
from controllers.policies.joint_relaxation import Shares, balance
from controllers.policies.sharing import TableSharingPolicy
from controllers.splits import Group, Member, Split, Splits
from controllers.tables import Tables
from inputs.errors import InputError
from inputs.spec import Params

_ROUNDING_PASSES = 4
_ROUNDING_WORK = 8_000  # group passes, after which a large batch keeps the rounding that it has
_PLACING_PASSES, _PLACING_WORK = 6, 20_000  # flow passes


class JointParams(Params):
    power: float = Field(default=4, ge=2, le=16)  # higher weighs the busiest links more
    knows: Literal["groups", "flows"] = "groups"  # their bytes, as NAMP does; or each flow's bytes and ports

    @model_validator(mode="after")
    def _sharper_without_hashing_luck(self) -> "JointParams":
        if self.knows == "flows" and "power" not in self.model_fields_set:
            self.power = 8
        return self


class Joint(TableSharingPolicy[int]):
    """Our own: splits all groups together so as to even out the time that each link needs."""

    Params = JointParams

    def setup(self) -> None:
        super().setup()
        self._bits = [0.0] * len(self.network.rate)  # per link, of the groups in _shares
        self._shares: dict[Group, Shares] = {}  # running groups, and those expected while they run
        self._running: set[Group] = set()

    def share(self, switch: str, groups: Sequence[Group], entries: int) -> list[int]:
        # A rounding error costs in proportion to (demand / entries)^2, which this power minimises.
        return apportion([group.demand ** (-2 / 3) for group in groups], entries, least=1)

    def links_changed(self, links: Sequence[int]) -> None:
        for group in [group for group in self._shares if group not in self._running]:
            del self._shares[group]
        self._recount()

    def group_ended(self, group: Group) -> None:
        self._running.discard(group)
        self._add(self._traffic(group, self._shares.pop(group)), -1)

    def split(self, groups: Sequence[Group], tables: Tables) -> list[Splits]:
        self._expect(groups, tables)
        self._running.update(groups)
        entries = {group: self.portions(group, tables) for group in groups}
        # None of these has been taken yet, so a table with fewer entries than groups may be promised twice.
        promised: Counter[str] = Counter()
        for portions in entries.values():
            for switch, count in list(portions.items()):
                if promised[switch] + count > tables.free(switch):
                    del portions[switch]
                    self._without_entries += 1
                else:
                    promised[switch] += count
        splits: dict[Group, Splits] = {}
        passes, fit = min(_ROUNDING_PASSES, _ROUNDING_WORK // len(groups)), self._round
        if self.params.knows == "flows":
            passes, fit = (
                min(_PLACING_PASSES, _PLACING_WORK // sum(len(self._flows(g)) for g in groups)),
                self._place,
            )
        for _ in range(max(1, passes)):
            for group in sorted(groups, key=lambda group: -group.demand):
                better = fit(group, entries[group], must=group not in splits)
                splits[group] = splits[group] if better is None else better
        return [splits[group] for group in groups]

    def _expect(self, groups: Sequence[Group], tables: Tables) -> None:
        """Find real-valued shares for new groups, and for those due before the network has drained."""
        network = self.network
        new = dict.fromkeys(group for group in groups if group not in self._shares)
        if not new:
            return
        drain = max(bits / rate for bits, rate in zip(self._bits, network.rate, strict=True))
        for group in new:
            uplinks = network.next_hops(group.dst_switch).get(group.src_switch, ())
            drain = max(
                drain, 8 * group.demand / (sum(network.rate[link] for link in uplinks) or float("inf"))
            )
        horizon = max(group.start for group in groups) + drain
        for group in tables.upcoming:
            if group.start > horizon:
                break
            if group not in self._shares:
                new[group] = None
        for group, shares in zip(
            new, balance(network, list(new), self._bits, self.params.power), strict=True
        ):
            self._shares[group] = shares
            self._add(self._traffic(group, shares), 1)

    def _recount(self) -> None:
        self._bits = [0.0] * len(self._bits)
        for group, shares in self._shares.items():
            self._add(self._traffic(group, shares), 1)

    def _traffic(self, group: Group, shares: Shares) -> dict[int, float]:
        head = self.network.head
        arriving = {group.src_switch: 8 * group.demand}
        traffic = {}
        for switch, by_link in shares.items():
            for link, share in by_link.items():
                traffic[link] = arriving.get(switch, 0.0) * share
                arriving[head[link]] = arriving.get(head[link], 0.0) + traffic[link]
        return traffic

    def _add(self, traffic: dict[int, float], sign: int) -> None:
        for link, bits in traffic.items():
            self._bits[link] = max(0.0, self._bits[link] + sign * bits)

    def _flows(self, group: Group) -> list[Member]:
        if group.members is None:
            raise InputError("joint,knows=flows needs a scenario's own TCP flows, each hashed whole")
        return group.members()

    def _place(self, group: Group, entries: dict[str, int], must: bool) -> Splits | None:
        old = self._traffic(group, self._shares[group])
        if not old:
            return {}
        others = list(self._bits)
        for link, bits in old.items():
            others[link] -= bits
        placement = Placement(self.network, group, others, self.params.power)
        placement.place(self._flows(group), entries)
        shares: Shares = {}
        for switch, by_link in self._shares[group].items():
            sent = {link: max(0.0, placement.traffic[link]) for link in by_link}
            shares[switch] = {link: bits / sum(sent.values()) if bits else 0.0 for link, bits in sent.items()}
        return placement.splits if self._adopt(group, shares, must) else None

    def _round(self, group: Group, entries: dict[str, int], must: bool) -> Splits | None:
        """A Newton step in whole entries."""
        network, power, shares = self.network, self.params.power, self._shares[group]
        old = self._traffic(group, shares)
        if not old:
            return {}
        unit = max(self._bits[link] / network.rate[link] for link in old)  # keeps the powers near 1
        slope, bend = {group.dst_switch: 0.0}, {group.dst_switch: 0.0}
        via: dict[int, tuple[float, float]] = {}  # the cost's first two derivatives in the bits sent this way
        for switch in reversed(shares):
            for link in shares[switch]:
                per_bit = 1 / (network.rate[link] * unit)
                load = self._bits[link] * per_bit
                # An idle link's cost is flat at zero, but not across a whole entry's worth of traffic.
                ahead = load + per_bit * 4 * group.demand / entries.get(switch, len(entries) + 1) / 2
                via[link] = (
                    load ** (power - 1) * per_bit + slope[network.head[link]],
                    (power - 1) * ahead ** (power - 2) * per_bit**2 + bend[network.head[link]],
                )
            slope[switch] = sum(share * via[link][0] for link, share in shares[switch].items())
            bend[switch] = sum(share**2 * via[link][1] for link, share in shares[switch].items())

        arriving = {group.src_switch: 8 * group.demand}
        rounded: Shares = {}
        splits: Splits = {}
        for switch, by_link in shares.items():
            bits = arriving.get(switch, 0.0)
            if switch not in entries:
                by_link = dict.fromkeys(by_link, 1 / len(by_link))
            elif bits:
                quantum = bits / entries[switch]
                steps = [via[link][1] * quantum for link in by_link]
                offsets = [via[link][0] - via[link][1] * (old[link] + quantum / 2) for link in by_link]
                splits[switch] = Split(tuple(by_link), tuple(apportion(steps, entries[switch], 0, offsets)))
                by_link = dict(zip(by_link, splits[switch].shares, strict=True))
            rounded[switch] = by_link
            for link, share in by_link.items():
                arriving[network.head[link]] = arriving.get(network.head[link], 0.0) + bits * share

        return splits if self._adopt(group, rounded, must) else None

    def _adopt(self, group: Group, shares: Shares, must: bool) -> bool:
        """Unless it `must`, only if they lower the cost."""
        rate, power = self.network.rate, self.params.power
        old, new = self._traffic(group, self._shares[group]), self._traffic(group, shares)
        unit = max(self._bits[link] / rate[link] for link in old)
        change = sum(
            (max(0.0, self._bits[link] + new[link] - old[link]) / (rate[link] * unit)) ** power
            - (self._bits[link] / (rate[link] * unit)) ** power
            for link in old
        )
        if change >= 0 and not must:
            return False
        self._add({link: new[link] - old[link] for link in old}, 1)
        self._shares[group] = shares
        return True
