"""Puts a run together: its tables, its summary and what it ran on."""

import os
import platform
from datetime import datetime, timezone
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from testbed.case import Case
from testbed.model.bound import Bound, lower_bound
from testbed.outcome import OK, Outcome
from testbed.store import tables
from testbed.store.run import FORMAT, Run, with_whole_numbers

SUMMARY_KEYS = (
    "flows",
    "completed",
    "fgt_mean_s",
    "fgt_p80_s",
    "fgt_max_s",
    "bound_s",
    "throughput_mean_mbps",
    "throughput_p5_mbps",
    "hops_mean",
)
_PACKAGES = ("multipath-testbed", "numpy", "scipy", "numba", "os-ken", "mininet")


@cache
def machine() -> dict[str, Any]:
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return {
        "versions": {"python": platform.python_version(), **versions},
        "system": f"{platform.system()} {platform.machine()}",
        "cores": os.cpu_count(),
        "kernel": platform.release(),
        "datapath": None,
        "congestion_control": None,
    }


def _summary(case: Case, flows: pd.DataFrame, groups: pd.DataFrame, bound: Bound | None) -> dict[str, Any]:
    """No figure leaves failed flows out: they count in throughput, and make the FGTs unknown."""
    has_fgt = len(groups) > 0 and groups.fgt_s.notna().all() and not case.flows.timed.all()
    fgt = groups.fgt_s if has_fgt else pd.Series([np.nan])
    throughput = flows.throughput_mbps if flows.throughput_mbps.notna().all() else pd.Series([np.nan])
    values = (
        len(flows),
        int((flows.status == OK).sum()),
        fgt.mean(),
        fgt.quantile(0.8),
        fgt.max(),
        bound.seconds if bound else None,
        throughput.mean(),
        throughput.quantile(0.05),
        flows.hops.mean(),
    )
    plain = (
        None if pd.isna(value) else value if isinstance(value, int) else float(f"{value:.10g}")
        for value in values
    )
    return dict(zip(SUMMARY_KEYS, plain, strict=True))


def assemble(case: Case, outcome: Outcome) -> Run:
    flows = tables.flow_table(case, outcome)
    groups, links = tables.group_table(case, flows), tables.link_table(case, outcome)
    bound = None if outcome.interrupted else lower_bound(case)
    whole = (flows.status == OK).all() and not outcome.error
    meta = {
        "format": FORMAT,
        "scenario": case.scenario.model_dump(),
        "engine": case.scenario.engine,
        "scale": outcome.scale,
        "environment": machine() | outcome.environment,
        "status": "interrupted" if outcome.interrupted else "complete" if whole else "incomplete",
        "error": outcome.error,
        "summary": _summary(case, flows, groups, bound),
        "fidelity": outcome.fidelity,
        "last_end_s": flows.end_s.max() if whole else None,
        "bound_method": bound.method if bound else None,
        "policy": outcome.decisions.summary,
        "peak_entries": outcome.decisions.peak_entries,
        "controller": outcome.controller,
        "timing": outcome.timing,
        "notes": case.notes,
        "finished": datetime.now(timezone.utc).isoformat(timespec="seconds"),
    }
    return Run(
        meta,
        with_whole_numbers(flows),
        with_whole_numbers(groups),
        with_whole_numbers(links),
        nodes=tables.node_table(case.topology),
        splits=tables.split_table(case, outcome),
        moves=tables.move_table(case, outcome),
        series=pd.DataFrame(outcome.decisions.series, columns=["time_s", "name", "value"]),
        link_series=tables.link_series_table(case, outcome),
        log=outcome.log,
    )
