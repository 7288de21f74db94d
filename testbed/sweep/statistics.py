"""Means and paired ratios with 95% intervals, and what may be concluded from them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

BETTER, WORSE, EQUAL, INCONCLUSIVE = "better", "worse", "equal", "inconclusive"
EQUAL_WITHIN = 0.05
_ALPHA = 0.05


class Estimate(NamedTuple):
    """The ends are NaN where there are fewer than two samples."""

    value: float
    low: float = math.nan
    high: float = math.nan


class Mean(NamedTuple):
    """A mean with its standard error, which follows Student's t."""

    value: float
    error: float = math.nan
    freedom: float = math.nan

    @classmethod
    def of(cls, samples: ArrayLike) -> "Mean":
        values = np.asarray(samples, dtype=float)
        if len(values) < 2:
            return cls(float(values[0]) if len(values) else math.nan)
        return cls(float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))), len(values) - 1)

    def plus(self, other: "Mean") -> "Mean":
        """The variances add, and the degrees of freedom are Welch's."""
        variance = self.error**2 + other.error**2
        spread = self.error**4 / self.freedom + other.error**4 / other.freedom
        freedom = variance**2 / spread if spread else min(self.freedom, other.freedom)
        return Mean(self.value + other.value, math.sqrt(variance), freedom)

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval."""
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, 1 - _ALPHA / 2) * self.error)

    @property
    def p_value(self) -> float:
        """Of a true mean of 0."""
        from scipy.special import stdtr

        if math.isnan(self.error):
            return 1.0
        return float(2 * stdtr(self.freedom, -abs(self.value) / max(self.error, 1e-12)))

    def interval(self) -> Estimate:
        margin = self.margin
        return Estimate(self.value, self.value - margin, self.value + margin)

    def as_ratio(self) -> Estimate:
        """For a mean of logarithms."""
        return Estimate(*(float(np.exp(np.minimum(end, 700))) for end in self.interval()))


def mean_interval(samples: ArrayLike) -> Estimate:
    return Mean.of(samples).interval()


def geometric_interval(samples: ArrayLike) -> Estimate:
    """On logarithms, so that a ratio and its inverse get the same verdict."""
    return Mean.of(np.log(np.asarray(samples, dtype=float))).as_ratio()


def range_of_one(samples: ArrayLike) -> Estimate:
    """Where a further positive sample would fall, 95 times in 100."""
    logs = np.log(np.asarray(samples, dtype=float))
    mean = Mean.of(logs)
    return mean._replace(error=mean.error * math.sqrt(len(logs) + 1)).as_ratio()


def model_assisted(real_less_model: ArrayLike, model: ArrayLike) -> Mean:
    """The model's mean over many seeds, corrected by its mean error on the seeds that ran on real TCP.

    A wrong model makes this wide, never biased.
    """
    return Mean.of(model).plus(Mean.of(real_less_model))


def conclusions(log_ratios: Sequence[Mean], more_is_better: bool) -> list[str]:
    """For policies set against one other. Holm's method holds the chance of any false win or loss to 5%."""
    ranked = sorted(range(len(log_ratios)), key=lambda index: log_ratios[index].p_value)
    differing = set()
    for rank, index in enumerate(ranked):
        if log_ratios[index].p_value > _ALPHA / (len(ranked) - rank):
            break
        differing.add(index)

    def conclude(index: int) -> str:
        ratio = log_ratios[index].as_ratio()
        if ratio.low >= 1 - EQUAL_WITHIN and ratio.high <= 1 + EQUAL_WITHIN:
            return EQUAL
        if index not in differing:
            return INCONCLUSIVE
        return BETTER if (ratio.value > 1) == more_is_better else WORSE

    return [conclude(index) for index in range(len(log_ratios))]


def as_reduction(ratio: Estimate) -> Estimate:
    """In per cent."""
    return Estimate(100 * (1 - ratio.value), 100 * (1 - ratio.high), 100 * (1 - ratio.low))
