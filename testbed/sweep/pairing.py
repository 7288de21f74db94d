"""One policy against another on the same seeds: by the engine alone, and with the model's help."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.sweep.statistics import Mean, model_assisted


class Pairing(NamedTuple):
    """Logarithms of a metric's ratio, by seed."""

    real: pd.Series
    model: pd.Series

    @classmethod
    def of(cls, runs: pd.DataFrame, model: pd.DataFrame, metric: str, policy: str, other: str) -> "Pairing":
        def log_ratios(table: pd.DataFrame) -> pd.Series:
            values = table[table[metric] > 0].set_index("seed")
            own, others = (values[metric][values.policy == name] for name in (policy, other))
            return np.log((own / others).astype(float)).dropna()

        return cls(log_ratios(runs), log_ratios(model))

    @property
    def plain(self) -> Mean:
        return Mean.of(self.real)

    @property
    def model_errors(self) -> pd.Series:
        return (self.real - self.model).dropna()

    @property
    def assisted(self) -> Mean:
        """NaN unless the model ran on all the engine's seeds, and on more."""
        errors = self.model_errors
        if not 2 <= len(errors) == len(self.real) < len(self.model):
            return Mean(math.nan)
        return model_assisted(errors, self.model)

    @property
    def is_assisted(self) -> bool:
        """Whether the assisted estimate is the narrower, and so leads."""
        return self.assisted.margin < self.plain.margin

    @property
    def leading(self) -> Mean:
        return self.assisted if self.is_assisted else self.plain
