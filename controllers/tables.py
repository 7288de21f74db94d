"""The switches' multipath tables: what is used, and which groups still wait for entries."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from controllers.network import Network
from controllers.splits import Group, Splits
from inputs.errors import InputError


class Tables:
    def __init__(self, network: Network, size: int) -> None:
        self.network = network
        self.size = size
        self.used: Counter[str] = Counter()
        self.peak: Counter[str] = Counter()
        self.upcoming: dict[Group, None] = {}  # declared groups that hold no entries yet, in order of start
        self.version: Counter[str] = Counter()  # rises when an earlier sharing of a table goes out of date
        self._waiting: defaultdict[str, dict[Group, None]] = defaultdict(dict)

    def free(self, switch: str) -> int:
        return self.size - self.used[switch]

    def waiting(self, switch: str) -> list[Group]:
        """The groups, arriving now or declared for later, that have a choice of next hop here."""
        return list(self._waiting[switch])

    def expect(self, groups: Iterable[Group]) -> None:
        for group in groups:
            self.upcoming[group] = None
            for switch in self.network.choices(group.src_switch, group.dst_switch):
                self._waiting[switch][group] = None
                self.version[switch] += 1

    def expect_again(self, groups: Iterable[Group]) -> None:
        """After the paths changed: `groups` and the upcoming ones wait at their new switches."""
        self._waiting.clear()
        upcoming, self.upcoming = self.upcoming, {}
        self.expect([*groups, *upcoming])

    def check_room(self) -> None:
        switch = max(self._waiting, key=lambda name: len(self._waiting[name]), default=None)
        if switch and (needed := len(self._waiting[switch])) > self.size:
            raise InputError(
                f"--table-size {self.size} is too small: {needed} flow groups each need an entry "
                f"at switch {switch}, so the smallest size that fits is {needed}"
            )

    def take(self, group: Group, splits: Splits) -> None:
        if group in self.upcoming:
            del self.upcoming[group]
            for switch in self.network.choices(group.src_switch, group.dst_switch):
                del self._waiting[switch][group]
        for switch, split in splits.items():
            self.used[switch] += split.entries
            self.peak[switch] = max(self.peak[switch], self.used[switch])

    def release(self, splits: Splits) -> None:
        for switch, split in splits.items():
            self.used[switch] -= split.entries
            self.version[switch] += 1
