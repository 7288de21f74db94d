"""WCMP (Zhou et al., WCMP: Weighted Cost Multipathing for Improved Fairness in Data Centers)."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from controllers.policies.ideal_weights import Ideal, IdealParams, IdealWeightPolicy, leave_out_lightest
from controllers.splits import Split

FIRST_LIMIT = 1.002
LIMIT_STEP = 0.001


class Reduction:
    """WCMP's greedy sequence: all ones, then one more entry for the least oversubscribed port."""

    def __init__(self, ideal: Ideal) -> None:
        shares = np.array(ideal) / sum(ideal)
        # By this size every weight is within FIRST_LIMIT of its ideal, unless its share is minute.
        size = min(max(len(ideal) / (FIRST_LIMIT - 1), 1 / shares.min()), 65_536) + len(ideal)
        counts = [np.arange(2, share * size + 3) for share in shares]
        loads = np.concatenate([count / share for count, share in zip(counts, shares, strict=True)])
        order = np.argsort(loads, kind="stable")[: int(size)]
        worst = np.maximum(np.append(0, loads[order]), 1 / shares.min())
        oversubscription = worst / (len(ideal) + np.arange(len(worst)))
        # A limit is first met at a size that beats all smaller ones, so only those matter.
        records = np.flatnonzero(np.diff(np.minimum.accumulate(oversubscription), prepend=np.inf) < -1e-12)
        records = records[: np.count_nonzero(oversubscription[records] > FIRST_LIMIT) + 1]
        ports = np.repeat(np.arange(len(ideal), dtype=np.int16), [len(count) for count in counts])
        self._added = ports[order[: records[-1]]]
        self._ports = len(ideal)
        self._sizes: list[int] = (records + len(ideal)).tolist()
        self._negated: list[float] = (-oversubscription[records]).tolist()
        self.worst = float(oversubscription[0])

    def size(self, limit: float) -> int:
        """The fewest entries that keep the oversubscription within `limit`."""
        return self._sizes[min(bisect_left(self._negated, -limit - 1e-9), len(self._sizes) - 1)]

    def weights(self, size: int) -> tuple[int, ...]:
        return tuple((1 + np.bincount(self._added[: size - self._ports], minlength=self._ports)).tolist())


reduction = lru_cache(maxsize=40_000)(Reduction)


def fit_table(ideals: Sequence[Ideal], entries: int) -> list[tuple[int, ...]]:
    """Raise a common oversubscription limit, reducing the largest groups first, until all fit."""
    if sum(map(len, ideals)) > entries:
        return leave_out_lightest(ideals, entries)
    reductions = [reduction(ideal) for ideal in ideals]

    def sizes_at(step: int) -> list[int]:
        return [each.size(FIRST_LIMIT + step * LIMIT_STEP) for each in reductions]

    steps = math.ceil(max(each.worst for each in reductions) / LIMIT_STEP)
    step = bisect_left(range(steps), True, key=lambda step: sum(sizes_at(step)) <= entries)
    sizes, reduced = sizes_at(max(step - 1, 0)), sizes_at(step)
    excess = sum(sizes) - entries
    for group in sorted(range(len(sizes)), key=lambda group: -sizes[group]):
        if excess > 0:
            excess -= sizes[group] - reduced[group]
            sizes[group] = reduced[group]
    return [each.weights(size) for each, size in zip(reductions, sizes, strict=True)]


class Wcmp(IdealWeightPolicy):
    """Weights next hops by capacity, reduced to fit the table with the least oversubscription."""

    Params = IdealParams

    def fit(
        self,
        links: Sequence[tuple[int, ...]],
        ideals: Sequence[Ideal],
        demands: Sequence[float],
        entries: int,
    ) -> list[Split]:
        return [Split(*pair) for pair in zip(links, fit_table(ideals, entries), strict=True)]
