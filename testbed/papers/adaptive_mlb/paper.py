"""Shinohara et al., An Adaptive Multipath Routing Algorithm for Maximizing Flow Throughputs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from testbed.engines.catalog import MODEL
from testbed.engines.watcher import Watcher
from testbed.papers import claims
from testbed.papers.adaptive_mlb import control_traffic
from testbed.papers.adaptive_mlb.control_traffic import ControlSettings, by_papers_sizes
from testbed.papers.claims import Findings, exact, shown
from testbed.papers.study import Study
from testbed.report import charts, pictures
from testbed.report.comparison_page import load_pooled, ratio_table
from testbed.report.page import Picture, Section, Table, number
from testbed.store.run import Run
from testbed.sweep.results import Results
from testbed.sweep.statistics import Estimate, geometric_interval, mean_interval
from testbed.sweep.workers import Workers

MAIN, CORE, LOCAL, BASE, CONTROL = (
    f"adaptive-mlb{part}" for part in ("", "-slow-core", "-local", "-base", "-control")
)
ADAPTIVE, LOW, HIGH = "mlb-adaptive", "mlb,gamma=32", "mlb,gamma=64"
ASSUMPTIONS = [
    "'More throughput' means at least 1% more: the model can tell far smaller differences apart.",
    (
        "A link costs 0.08 plus its utilization. The paper's bias B = 2.0 is defined nowhere, and "
        "without a base cost the idle network diverges."
    ),
    (
        "Destinations are on other edge switches; a second experiment allows all. The paper's α = 0.05 "
        "is taken to be its x."
    ),
    (
        "Loops are cut from a sampled walk. γ starts at its lower limit. Equation 8's '− I' is "
        "dropped, and equation 14 stops a walk at its destination."
    ),
    (
        "A highly utilised link is one between switches that is more than half busy. 'Almost no flows' "
        "is fewer than 1%."
    ),
    (
        "The paper's text does not give its largest fat-tree; we take k=48. Each of its messages is "
        "counted once per flow, link or sampled flow."
    ),
    (
        "Our controller's traffic is measured with flows of 1 to 10 s, against stand-in switches. The "
        "experiments on causes always run in the model."
    ),
]


def _control_units(settings: ControlSettings) -> dict[str, tuple[int, str, ControlSettings]]:
    return {f"k{k}-{name}": (k, name, settings) for k in settings.k for name in ("mlb", ADAPTIVE)}


def run(study: Study, watcher: Watcher, workers: Workers) -> None:
    study.run_sweep(MAIN, watcher, workers)
    for name in (CORE, LOCAL, BASE):
        study.run_sweep(name, watcher, workers, engine=MODEL)
    settings = study.settings(CONTROL, ControlSettings)
    study.run_units(CONTROL, settings, control_traffic.measure, _control_units(settings), watcher, workers)


def _gamma(run: Run) -> float:
    """Its mean over the second half of the run."""
    series = run.series[run.series.name == "gamma"] if len(run.series) else run.series
    return float(series.value[series.time_s >= series.time_s.max() / 2].mean()) if len(series) else np.nan


def _busy_links(run: Run) -> float:
    switches = set(run.nodes.name[run.nodes.kind == "switch"])
    return float((run.links.utilization[run.links.a.isin(switches) & run.links.b.isin(switches)] > 0.5).sum())


_MEASURES: dict[str, Callable[[Run], float]] = {
    "gamma": _gamma,
    "busy_links": _busy_links,
    "starved_percent": lambda run: 100 * float((run.flows.throughput_mbps < 3).mean()),
    "slowest_mbps": lambda run: float(run.flows.throughput_mbps.min()),
}


class _Measured:
    """One row of figures per usable run of a sweep."""

    def __init__(self, results: Results) -> None:
        self.results, self.runs = results, results.usable.copy()
        rows = [
            [measure(run) for measure in _MEASURES.values()]
            for run in (Run.load(results.folder / f) for f in self.runs.folder)
        ]
        self.runs[list(_MEASURES)] = np.array(rows).reshape(-1, len(_MEASURES))

    def of(self, policy: str, column: str) -> pd.Series:
        return self.runs[self.runs.policy == policy].set_index("seed")[column]

    def mean(self, policy: str, column: str) -> Estimate:
        return mean_interval(self.of(policy, column))

    def ratio(self, policy: str, baseline: str, column: str = "throughput_mean_mbps") -> Estimate:
        return geometric_interval((self.of(policy, column) / self.of(baseline, column)).dropna())


def _hypercube_claims(
    findings: Findings, main: _Measured, core: _Measured, local: _Measured, base: _Measured
) -> None:
    more_busy = [
        mean_interval((main.of(policy, "busy_links") - main.of("spf", "busy_links")).dropna())
        for policy in (LOW, HIGH, ADAPTIVE)
    ]
    why = f"SPF has {shown(main.mean('spf', 'busy_links'))} such links."
    findings.claim(
        "Figure 2: logit routing keeps more links highly utilised than SPF (further links)",
        "> 0",
        claims.above(0, *more_busy),
        why,
    )
    for baseline, source in (
        ("spf", "Figure 3"),
        (HIGH, "Figure 3"),
        (LOW, "Figure 3"),
        ("ecmp", "Section V"),
    ):
        why = (
            f"Mean throughput is {number(main.mean(ADAPTIVE, 'throughput_mean_mbps').value)} Mb/s against "
            f"{number(main.mean(baseline, 'throughput_mean_mbps').value)}; the edge uplinks allow "
            "59.8 of payload. "
            "In the model with the core as the bottleneck, the ratio is "
            f"{shown(core.ratio(ADAPTIVE, baseline))}."
        )
        judged = claims.above(1.01, main.ratio(ADAPTIVE, baseline))
        findings.claim(
            f"{source}: adaptive γ gives more throughput than {baseline} (ratio)", "> 1.01", judged, why
        )
    why = (
        f"Mean hops: γ=32 {number(main.mean(LOW, 'hops_mean').value)}, γ=64 "
        f"{number(main.mean(HIGH, 'hops_mean').value)}, adaptive "
    )
    why += (
        f"{number(main.mean(ADAPTIVE, 'hops_mean').value)}. Adaptive γ settles at "
        f"{number(main.mean(ADAPTIVE, 'gamma').value)}."
    )
    findings.claim(
        "Figure 4: γ=32 takes more hops than adaptive γ (ratio)",
        "> 1",
        claims.above(1, main.ratio(LOW, ADAPTIVE, "hops_mean")),
        why,
    )
    by_base = "; ".join(
        f"{value}: {shown(mean_interval(runs.gamma))}" for value, runs in base.runs.groupby("base")
    )
    why = (
        "Where γ settles depends on the base cost, which the paper does not define. In the model, by "
        f"base cost: {by_base}."
    )
    findings.claim(
        "Figure 5: γ settles near this value", 45, claims.value(main.mean(ADAPTIVE, "gamma"), 45), why
    )
    for policy, text, paper in ((ADAPTIVE, "almost no flows", "< 1"), ("spf", "about half the flows", 50)):
        share = main.mean(policy, "starved_percent")
        why = (
            f"The slowest flow gets {shown(main.mean(policy, 'slowest_mbps'), ' Mb/s')}. Under 3 "
            "Mb/s needs over 300 flows on one 1 Gb/s "
            "link, or unfair TCP. With destinations on the same switch allowed, the model gives "
            f"{number(local.mean(policy, 'starved_percent').value)}%."
        )
        judged = claims.below(1, share) if policy == ADAPTIVE else claims.value(share, 50)
        findings.claim(f"Figure 3: under {policy}, {text} get under 3 Mb/s (%)", paper, judged, why)


def _control(findings: Findings, study: Study) -> Section:
    settings = study.settings(CONTROL, ControlSettings)
    ours = study.unit_table(CONTROL, settings, _control_units(settings), "control").pivot(
        index="k", columns="policy", values="bytes_per_s"
    )
    extra = 100 * (ours[ADAPTIVE] / ours["mlb"] - 1)
    sizes = list(range(4, settings.largest_k + 1, 2))
    plain, sampled = np.array([by_papers_sizes(k, settings) for k in sizes]).T
    overhead = 100 * (sampled / plain - 1)
    per_switch = by_papers_sizes(settings.largest_k, settings, switches_per_flow=5)
    measured = ", ".join(f"{value:.0f}% at k={k}" for k, value in extra.items())
    why = (
        "With rule messages at each of a path's five switches it is "
        f"{100 * (per_switch[1] / per_switch[0] - 1):.1f}%. Our controller: {measured}."
    )
    text = "Figure 6: extra control traffic of adaptive γ in the largest network (%)"
    findings.claim(text, 15, claims.value(exact(overhead[-1]), 15), why, "the paper's message sizes")
    text = "Figure 6: that share falls as the network grows (largest over smallest)"
    findings.claim(
        text,
        "< 1",
        claims.below(1, exact(overhead[-1] / overhead[0])),
        f"Our controller: {measured}.",
        "the paper's message sizes",
    )
    by_paper = charts.lines(
        {"fixed γ": (sizes, 8e-6 * plain), "adaptive γ": (sizes, 8e-6 * sampled)},
        "k",
        "control traffic (Mb/s)",
    )
    by_us = charts.lines(
        {"fixed γ": (ours.index, 8e-6 * ours["mlb"]), "adaptive γ": (ours.index, 8e-6 * ours[ADAPTIVE])},
        "k",
        "control traffic (Mb/s)",
    )
    made = [
        Picture("adaptive-mlb-6", by_paper, "Figure 6, from the paper's message sizes."),
        Picture("adaptive-mlb-6-ours", by_us, "Figure 6, from our controller with stand-in switches."),
    ]
    return Section("Control traffic", pictures=made, level=3)


def _figures(results: Results, heading: str, prefix: str) -> Section:
    section = Section(heading, tables=[ratio_table(results)] if len(results.usable) else [], level=3)
    if len(results.usable):
        runs = load_pooled(results, results.usable)
        numbers = {"utilization": 2, "throughput": 3, "hops": 4, "gamma": 5}
        drawn = [
            picture
            for picture in (*pictures.distributions(runs), *pictures.over_time(runs))
            if picture.name in numbers
        ]
        for picture in sorted(drawn, key=lambda picture: numbers[picture.name]):
            figure = numbers[picture.name]
            section.pictures.append(
                replace(picture, name=f"{prefix}-{figure}", caption=f"Figure {figure}. {picture.caption}")
            )
        if controllers := [
            (policy, group[0].meta["controller"])
            for policy, group in runs.items()
            if group[0].meta["controller"]
        ]:
            rows = [
                (policy, sum(each["bytes"] for each in found["messages"].values()), found["cpu_s"])
                for policy, found in controllers
            ]
            section.tables.append(
                Table(
                    ["policy", "OpenFlow bytes", "CPU time (s)"],
                    rows,
                    "The controller on real switches, one seed",
                )
            )
    return section


def judge(study: Study) -> Findings:
    findings = Findings(
        "adaptive-mlb", "Shinohara, Chiba and Shimonishi: adaptive logit routing", study.engine, ASSUMPTIONS
    )
    main, core, local, base = (_Measured(study.sweep_results(name)) for name in (MAIN, CORE, LOCAL, BASE))
    _hypercube_claims(findings, main, core, local, base)
    findings.sections = [
        _figures(main.results, "The paper's hypercube", MAIN),
        _figures(core.results, "With the core as the bottleneck, in the model", CORE),
        _control(findings, study),
    ]
    return findings
