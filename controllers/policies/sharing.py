"""Where a group's entries come from when groups arrive at different times.

A switch's free entries are shared, by the policy's own rule, among the arriving groups and all that are
declared for later. Only the arriving ones take theirs. So running groups are never disturbed, an early
group cannot starve a later one, and what a finished group frees goes to those still to come.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

from controllers.policy import SplitPolicy
from controllers.splits import Group
from controllers.tables import Tables

Portion = TypeVar("Portion")


class TableSharingPolicy(SplitPolicy, Generic[Portion]):
    def setup(self) -> None:
        self._shared: dict[str, tuple[int, dict[Group, Portion]]] = {}
        self._without_entries = 0

    @abstractmethod
    def share(self, switch: str, groups: Sequence[Group], entries: int) -> Sequence[Portion]:
        """Each group's portion of `entries`, which are at least as many as the groups."""

    def portions(self, group: Group, tables: Tables) -> dict[str, Portion]:
        """The group's portion at each switch where it has a choice."""
        portions = {}
        for switch in self.network.choices(group.src_switch, group.dst_switch):
            version, shared = self._shared.get(switch, (-1, {}))
            if version != tables.version[switch] or group not in shared:
                # Only a failure, or traffic that was not declared, leaves fewer entries than groups.
                served = tables.waiting(switch)
                if len(served) > tables.free(switch):
                    served = list(dict.fromkeys([group, *served]))[: tables.free(switch)]
                given = self.share(switch, served, tables.free(switch)) if served else []
                shared = dict(zip(served, given, strict=True))
                self._shared[switch] = (tables.version[switch], shared)
            if group in shared:
                portions[switch] = shared.pop(group)
            else:
                self._without_entries += 1
        return portions

    def summary(self) -> dict[str, int]:
        return {"splits_left_to_ecmp": self._without_entries}
