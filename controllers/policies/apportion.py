"""Hands out a whole number of entries so that the largest cost is least."""

import heapq
from collections.abc import Sequence


def apportion(
    steps: Sequence[float], total: int, least: int = 0, offsets: Sequence[float] | None = None
) -> list[int]:
    """Counts that sum to `total`, each at least `least`, that minimise max(step * count + offset).

    That is the `total` smallest of the values step * k + offset. Most lie under a level that has a closed
    form, so the heap only settles the last few.
    """
    offsets = offsets or [0.0] * len(steps)
    counts = [least] * len(steps)
    rising = list(range(len(steps)))
    while True:
        spare = total - least * (len(steps) - len(rising))
        level = (spare + sum(offsets[i] / steps[i] for i in rising)) / sum(1 / steps[i] for i in rising)
        above_least = [i for i in rising if (level - offsets[i]) / steps[i] > least]
        if len(above_least) in (0, len(rising)):
            break
        rising = above_least
    for i in above_least:
        counts[i] = max(least, int((level - offsets[i]) / steps[i] - 1e-6))
    heap = [(step * (counts[i] + 1) + offsets[i], i) for i, step in enumerate(steps)]
    heapq.heapify(heap)
    for _ in range(total - sum(counts)):
        i = heap[0][1]
        counts[i] += 1
        heapq.heapreplace(heap, (steps[i] * (counts[i] + 1) + offsets[i], i))
    return counts
