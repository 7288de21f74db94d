"""Means and paired ratios with 95% intervals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Estimate(NamedTuple):
    """The ends are NaN where there are fewer than two samples."""

    value: float
    low: float = math.nan
    high: float = math.nan


def mean_interval(samples: ArrayLike) -> Estimate:
    """Student's t."""
    from scipy.special import stdtrit

    values = np.asarray(samples, dtype=float)
    if len(values) < 2:
        return Estimate(float(values[0]) if len(values) else math.nan)
    mean, half = (
        float(values.mean()),
        float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))),
    )
    return Estimate(mean, mean - half, mean + half)


def geometric_interval(samples: ArrayLike) -> Estimate:
    """On logarithms, so that a ratio and its inverse get the same verdict."""
    return Estimate(
        *(
            float(np.exp(np.minimum(end, 700)))
            for end in mean_interval(np.log(np.asarray(samples, dtype=float)))
        )
    )


def as_reduction(ratio: Estimate) -> Estimate:
    """In per cent."""
    return Estimate(100 * (1 - ratio.value), 100 * (1 - ratio.high), 100 * (1 - ratio.low))
