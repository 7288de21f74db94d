"""The stored runs of the NAMP experiments, cut by network size and kind of host link."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from testbed.store.integrity import read_table
from testbed.sweep.results import Results
from testbed.sweep.statistics import Estimate, Mean, as_reduction, geometric_interval

PATTERNS = ("one-to-one", "all-to-all", "lognormal")
PAPERS_HOSTS, FAST_HOSTS = "1G..10G", "10G"
TABLE_SIZES = {4: 200, 6: 2000, 8: 4000}
# The paper's text gives WCMP and Niagara max-flow weights, and its example each switch's own link rates.
BASELINES = {"ecmp": "ECMP", "wcmp": "WCMP", "niagara": "Niagara"}
LOCAL = ",weights=local"


def sweep_name(pattern: str, k: int) -> str:
    return f"namp-{pattern}-k{k}"


@dataclass
class Setting:
    """One traffic pattern on one fat-tree."""

    pattern: str
    k: int
    results: Results

    @property
    def name(self) -> str:
        return sweep_name(self.pattern, self.k)

    @property
    def baselines(self) -> list[str]:
        """Those that were run."""
        return [policy for policy in self.results.policies if policy.removesuffix(LOCAL) in BASELINES]

    def runs(self, hosts: str = PAPERS_HOSTS, largest_table: bool = True) -> pd.DataFrame:
        runs = self.results.usable[self.results.usable.host_rate == hosts]
        if largest_table and "table_size" in runs:
            return runs[runs.table_size == max(self.results.experiment["vary"]["table_size"], key=int)]
        return runs

    def of_groups(self, column: str, policy: str, hosts: str = PAPERS_HOSTS) -> list[np.ndarray]:
        """Per seed. Reading each run's flows too would take minutes."""
        runs = self.runs(hosts)
        paths = (self.results.folder / name / "groups.csv" for name in runs.folder[runs.policy == policy])
        return [read_table(path)[column].to_numpy(dtype=float) for path in paths]

    def ratios(
        self, baseline: str, hosts: str = PAPERS_HOSTS, policy: str = "namp", largest_table: bool = True
    ) -> pd.Series:
        """Of the 80th-percentile FGT, per seed (and table size)."""
        runs = self.runs(hosts, largest_table).set_index(
            ["seed", *(key for key in self.results.varied if key == "table_size")]
        )
        return (runs.fgt_p80_s[runs.policy == policy] / runs.fgt_p80_s[runs.policy == baseline]).dropna()

    def reduction(self, baseline: str, hosts: str = PAPERS_HOSTS, policy: str = "namp") -> Estimate:
        """In per cent, at the largest table."""
        return as_reduction(geometric_interval(self.ratios(baseline, hosts, policy)))

    def best_ratios(self, baseline: str, hosts: str) -> pd.Series:
        """Per seed, at the best of the table sizes that exceed the number of ports."""
        ratios = self.ratios(baseline, hosts, largest_table=False)
        if "table_size" in ratios.index.names:
            ratios = ratios[ratios.index.get_level_values("table_size").astype(int) > self.k // 2]
        return ratios.groupby("seed").min()

    def over_bound(self, policy: str) -> Estimate:
        runs = self.runs()
        return geometric_interval((runs.last_end_s / runs.bound_s)[runs.policy == policy])

    def milliseconds(self, policy: str) -> pd.Series:
        runs = self.runs()
        return 1e3 * runs.fgt_p80_s[runs.policy == policy]


def _by_seed(ratios: list[pd.Series]) -> pd.DataFrame:
    """Settings with the same seed draw the same numbers, so together they are one sample."""
    return pd.concat([np.log(each).groupby("seed").mean() for each in ratios], axis=1).dropna()


def best_ratios(settings: list[Setting], baseline: str, hosts: str = PAPERS_HOSTS) -> pd.Series:
    """What the paper's "up to" is, per seed: the best among the settings, with one network for each."""
    return np.exp(_by_seed([setting.best_ratios(baseline, hosts) for setting in settings]).min(axis=1))


def mean_reduction(
    settings: list[Setting], baseline: str, hosts: str = PAPERS_HOSTS, policy: str = "namp"
) -> Estimate:
    means = _by_seed([setting.ratios(baseline, hosts, policy) for setting in settings]).mean(axis=1)
    return as_reduction(Mean.of(means).as_ratio())
