"""The stored runs of the NAMP experiments, cut by network size and kind of host link."""

from dataclasses import dataclass

import pandas as pd

from testbed.sweep.results import Results
from testbed.sweep.statistics import Estimate, as_reduction, geometric_interval

PATTERNS = ("one-to-one", "all-to-all", "lognormal")
PAPERS_HOSTS, FAST_HOSTS = "1G..10G", "10G"
TABLE_SIZES = {4: 200, 6: 2000, 8: 4000}
# Each baseline's policy, and its name in the paper.
BASELINES = {
    "ecmp": "ECMP",
    "wcmp": "WCMP",
    "wcmp,weights=local": "WCMP",
    "niagara": "Niagara",
    "niagara,weights=local": "Niagara",
}


def sweep_name(pattern: str, k: int) -> str:
    return f"namp-{pattern}-k{k}"


def baseline_name(policy: str) -> str:
    weights = "" if policy == "ecmp" else " (local weights)" if "local" in policy else " (max-flow weights)"
    return BASELINES[policy] + weights


@dataclass
class Setting:
    """One traffic pattern on one fat-tree."""

    pattern: str
    k: int
    results: Results

    @property
    def baselines(self) -> dict[str, str]:
        """Those that were run."""
        return {policy: name for policy, name in BASELINES.items() if policy in self.results.policies}

    def runs(self, hosts: str = PAPERS_HOSTS, largest_table: bool = True) -> pd.DataFrame:
        runs = self.results.usable[self.results.usable.host_rate == hosts]
        if largest_table and "table_size" in runs:
            return runs[runs.table_size == max(self.results.experiment["vary"]["table_size"], key=int)]
        return runs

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

    def best_reduction(self, baseline: str) -> float:
        """The best single seed, at any table size."""
        return float(100 * (1 - self.ratios(baseline, largest_table=False).min()))

    def milliseconds(self, policy: str, column: str = "fgt_p80_s") -> Estimate:
        runs = self.runs()
        return geometric_interval(1e3 * runs[column][runs.policy == policy])


def mean_reduction(
    settings: list[Setting], baseline: str, hosts: str = PAPERS_HOSTS, policy: str = "namp"
) -> Estimate:
    """Over several network sizes. Each seed of each is a network of its own, and one sample."""
    return as_reduction(geometric_interval(pd.concat([s.ratios(baseline, hosts, policy) for s in settings])))
