"""A comparison's tables, computed from its stored runs alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from testbed.store.assemble import SUMMARY_KEYS
from testbed.store.run import read_json, to_csv
from testbed.sweep.experiment import Point, points
from testbed.sweep.statistics import Estimate, geometric_interval

# Each metric, and whether more of it is better.
METRICS = {
    "fgt_mean_s": False,
    "fgt_p80_s": False,
    "fgt_max_s": False,
    "throughput_mean_mbps": True,
    "throughput_p5_mbps": True,
    "hops_mean": False,
}
_COMPARISON_COLUMNS = [
    "policy",
    "baseline",
    "metric",
    "ratio",
    "ci_low",
    "ci_high",
    "pairs",
    "left_out",
    "suspect",
    "significant",
    "verdict",
]


def _verdict(ratio: Estimate, more_is_better: bool) -> str:
    if math.isnan(ratio.value):
        return "no usable pair"
    if math.isnan(ratio.low):
        return "one seed: no interval"
    if ratio.low <= 1 + 1e-9 and ratio.high >= 1 - 1e-9:
        return "not significant"
    return "better" if (ratio.value > 1) == more_is_better else "worse"


def _row(folder: Path, point: Point) -> dict[str, Any]:
    row = {
        "policy": point.policy,
        "seed": point.seed,
        **{f"vary:{key}": value for key, value in point.varied},
    }
    run_folder = f"runs/{point.folder_name}"
    if not (folder / run_folder).is_dir():
        cause = folder / "failed" / f"{point.folder_name}.txt"
        if cause.exists():
            return row | {
                "status": "failed",
                "error": cause.read_text(encoding="utf-8").strip().rpartition("\n")[2],
            }
        return row | {"status": "missing"}
    meta = read_json(folder / run_folder / "run.json")
    fidelity = meta["fidelity"]
    return row | meta["summary"] | {
        "fidelity": fidelity["verdict"],
        "status": meta["status"],
        "last_end_s": meta["last_end_s"],
        "measured_over_model": fidelity.get("measured_over_model"),
        "timeout_share": fidelity.get("timeout_share"),
        "folder": run_folder,
        "error": meta["error"] or "; ".join(fidelity["reasons"]) or None,
    }  # fmt: skip


@dataclass
class Results:
    folder: Path
    experiment: dict[str, Any]  # experiment.json
    runs: pd.DataFrame

    @classmethod
    def load(cls, folder: Path) -> "Results":
        experiment = read_json(folder / "experiment.json")
        rows = [
            _row(folder, point)
            for point in points(experiment["policies"], experiment["seeds"], experiment["vary"])
        ]
        varied = [f"vary:{key}" for key in experiment["vary"]]
        extra = [
            "fidelity",
            "status",
            "last_end_s",
            "measured_over_model",
            "timeout_share",
            "folder",
            "error",
        ]
        runs = pd.DataFrame(rows, columns=["policy", "seed", *varied, *SUMMARY_KEYS, *extra])
        numbers = dict.fromkeys(
            [*SUMMARY_KEYS[2:], "last_end_s", "measured_over_model", "timeout_share"], float
        )
        runs = runs.astype(numbers | {"flows": "Int64", "completed": "Int64"})
        results = cls(folder, experiment, runs)
        runs.columns = ["policy", "seed", *results.varied, *SUMMARY_KEYS, *extra]
        return results

    @property
    def policies(self) -> list[str]:
        return self.experiment["policies"]

    @property
    def varied(self) -> list[str]:
        """The varied keys' columns. `flows` is also a key of the summary, so it goes by its full name."""
        return [f"traffic.{key}" if key in SUMMARY_KEYS else key for key in self.experiment["vary"]]

    @cached_property
    def usable(self) -> pd.DataFrame:
        """The runs that are averaged: complete, and not suspect unless the user asked for those."""
        trusted = (self.runs.fidelity == "ok") | self.experiment.get("include_suspect", False)
        return self.runs[(self.runs.status == "complete") & trusted]

    @property
    def metrics(self) -> list[str]:
        return [metric for metric in METRICS if self.runs[metric].notna().any()]

    def variants(self) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
        """Each combination of the varied keys' values, with its usable runs."""
        for combination in product(*self.experiment["vary"].values()):
            values, chosen = dict(zip(self.varied, combination, strict=True)), self.usable
            for key, value in values.items():
                chosen = chosen[chosen[key] == value]
            yield values, chosen

    @cached_property
    def comparison(self) -> pd.DataFrame:
        rows, baseline, seeds = [], self.policies[0], len(self.experiment["seeds"])
        for values, runs in self.variants():
            by_policy = {policy: runs[runs.policy == policy].set_index("seed") for policy in self.policies}
            for policy in self.policies[1:]:
                own, base = by_policy[policy].align(by_policy[baseline], join="inner", axis=0)
                suspect = int(((own.fidelity != "ok") | (base.fidelity != "ok")).sum())
                for metric in self.metrics:
                    ratios = (own[metric] / base[metric])[(own[metric] > 0) & (base[metric] > 0)]
                    ratio = geometric_interval(ratios)
                    verdict = _verdict(ratio, METRICS[metric])
                    counts = (len(ratios), seeds - len(ratios), suspect)
                    rows.append(
                        (
                            *values.values(),
                            policy,
                            baseline,
                            metric,
                            *ratio,
                            *counts,
                            verdict in ("better", "worse"),
                            verdict,
                        )
                    )
        return pd.DataFrame(rows, columns=[*self.varied, *_COMPARISON_COLUMNS])

    def warnings(self) -> list[str]:
        runs, texts = self.runs, []
        if suspect := int((runs.fidelity == "suspect").sum()):
            fate = (
                "are averaged in, as asked"
                if self.experiment.get("include_suspect")
                else "are left out of every mean and ratio"
            )
            texts.append(
                f"{suspect} of {len(runs)} runs are suspect and {fate}: "
                f"{runs[runs.fidelity == 'suspect'].error.iloc[0]}"
            )
        for status, chosen in runs[runs.status != "complete"].groupby("status"):
            cause = f": {chosen.error.dropna().iloc[0]}" if chosen.error.notna().any() else ""
            texts.append(
                f"{len(chosen)} of {len(runs)} runs are {status} and left out of every mean and ratio{cause}"
            )
        return texts

    def files(self) -> dict[str, bytes]:
        return {"runs.csv": to_csv(self.runs), "comparison.csv": to_csv(self.comparison)}
