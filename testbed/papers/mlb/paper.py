"""Honma, Aida, Shimonishi and Iwata, A New Multi-Path Routing Methodology Based on Logit-Type Probability
Assignment."""

import numpy as np
import pandas as pd

from inputs.errors import InputError
from testbed.engines.watcher import Watcher
from testbed.papers import claims
from testbed.papers.claims import Findings, shown
from testbed.papers.mlb import experiment
from testbed.papers.mlb.experiment import SHORTEST, STATIC, PacketSettings, label
from testbed.papers.study import Study
from testbed.report import charts
from testbed.report.page import Picture, Section, Table, number
from testbed.sweep.statistics import Estimate, as_reduction, geometric_interval, mean_interval
from testbed.sweep.workers import Workers

NAME = "mlb-waxman"
SHOWN = (SHORTEST, label(1), label(2), label(8))
# Tables 2 to 4, by bandwidth, for the routings above.
LINK_TABLES = {
    40: {
        "average_use": (13.2, 28.2, 16.2, 15.0),
        "not_used": (246, 104, 187, 212),
        "fully_used": (8, 11, 1, 0),
    },
    50: {
        "average_use": (11.6, 23.4, 13.1, 12.3),
        "not_used": (246, 126, 203, 221),
        "fully_used": (7, 11, 0, 0),
    },
    60: {
        "average_use": (10.0, 20.0, 10.5, 9.7),
        "not_used": (256, 135, 223, 242),
        "fully_used": (1, 8, 1, 1),
    },
}
_COLUMN_NAMES = {
    "average_use": "average use (%)",
    "not_used": "links not used",
    "fully_used": "links fully used",
}
_WIDE_RANGE = (2.5, 3, 4)
ASSUMPTIONS = [
    (
        "The paper shows one network; each seed here is another. The origins and destinations are the "
        "20 nodes nearest to each end of the diagonal."
    ),
    (
        "The plane's size is not given. Delays are in proportion to distance, but at least half the "
        "mean, and scaled so that the least workable γ is the paper's 0.875. Without that floor, close "
        "nodes make γ=1 diverge."
    ),
    (
        "Weights start converged, then take one distance-vector round per unit of time with the "
        "queue-aware costs of equation 23."
    ),
    (
        "The shortest-path baseline sees the same queue-aware costs, without lag, since the paper's "
        "tables show its paths changing with B. A static one is shown too."
    ),
    (
        "A link counts once, by its busier direction. Its use is packets carried over B × 200, and it "
        "is fully used from 98%. 'Not inferior' allows 5%."
    ),
]


def _units(settings: PacketSettings) -> dict[str, tuple[int, PacketSettings]]:
    return {f"seed{seed}": (seed, settings) for seed in range(1, settings.seeds + 1)}


def run(study: Study, watcher: Watcher, workers: Workers) -> None:
    settings = study.settings(NAME, PacketSettings)
    if not ({*LINK_TABLES} <= {*settings.bandwidths} and {1, 2, 8, *_WIDE_RANGE} <= {*settings.gammas}):
        raise InputError(
            f"{study.scenario_path(NAME)}: the claims need bandwidths 40, 50, 60 and gammas 1, 2, "
            "2.5, 3, 4, 8"
        )
    study.run_units(NAME, settings, experiment.measure, _units(settings), watcher, workers)


class _Measured:
    def __init__(self, study: Study) -> None:
        self.settings = study.settings(NAME, PacketSettings)
        tables = (
            study.unit_table(NAME, self.settings, _units(self.settings), name)
            for name in ("runs", "pairs", "loops", "network")
        )
        self.runs, self.pairs, self.loops, self.network = tables
        self.congested = [bandwidth for bandwidth in self.settings.bandwidths if bandwidth < 40]

    def of(self, bandwidth: float, routing: str, column: str) -> pd.Series:
        return self.runs[(self.runs.bandwidth == bandwidth) & (self.runs.routing == routing)].set_index(
            "seed"
        )[column]

    def ratio(
        self, bandwidth: float, gamma: float, column: str = "transit", baseline: str = SHORTEST
    ) -> Estimate:
        return geometric_interval(
            self.of(bandwidth, label(gamma), column) / self.of(bandwidth, baseline, column)
        )

    def change(self, bandwidth: float, gamma: float, column: str) -> Estimate:
        return mean_interval(self.of(bandwidth, label(gamma), column) - self.of(bandwidth, SHORTEST, column))

    def per_pair(self, bandwidth: float, routing: str, column: str) -> pd.Series:
        chosen = self.pairs[(self.pairs.bandwidth == bandwidth) & (self.pairs.routing == routing)]
        return chosen.set_index(["seed", "pair"])[column]

    def by_bandwidth(self, gamma: float, column: str = "transit", baseline: str = SHORTEST) -> str:
        return ", ".join(f"B={b}: {shown(self.ratio(b, gamma, column, baseline))}" for b in LINK_TABLES)


def _network_and_loops(findings: Findings, found: _Measured) -> None:
    why = "Waxman's rule with the longest distance as its unit; the paper's own draw is not published."
    findings.claim(
        "Figure 1: links in the network", 392, claims.value(mean_interval(found.network.cables), 392), why
    )
    why = (
        "It follows from scaling the delays to the paper's least γ, 0.875, which is therefore assumed "
        "and not tested."
    )
    findings.claim(
        "Section 4.6: mean link delay", 2.78, claims.value(mean_interval(found.network.mean_delay), 2.78), why
    )
    seen = found.loops[found.loops.looped > 0]
    fits = [
        np.corrcoef(rows.gamma, np.log(rows.looped))[0, 1]
        for _, rows in seen.groupby("seed")
        if len(rows) > 2
    ]
    text = "Figure 2: loops fall exponentially with γ (correlation of their logarithm with γ)"
    findings.claim(
        text,
        "< -0.95",
        claims.below(-0.95, mean_interval(fits)),
        "Over the values of γ at which any packet looped.",
    )
    gone = seen.groupby("seed").gamma.max() + 0.5
    why = (
        "The shortest link sets this: going back and forth on it has a chance of exp(-2γ × its delay), "
        "and that delay is our assumption."
    )
    findings.claim(
        "Figure 2: no packet loops from this γ on", 6.5, claims.value(mean_interval(gone), 6.5), why
    )


def _delay_claims(findings: Findings, found: _Measured) -> None:
    cuts = ", ".join(f"B={b:g}: {shown(as_reduction(found.ratio(b, 2)), '%')}" for b in found.congested)
    static_cuts = ", ".join(
        (f"B={b:g}: {shown(as_reduction(found.ratio(b, 2, baseline=STATIC)), '%')}")
        for b in (*found.congested, 40)
    )
    static = (
        f"At B=40 shortest paths fill {number(found.of(40, SHORTEST, 'fully_used').mean())} links "
        "here, against the paper's 8. "
        f"With more congestion, γ=2 cuts {cuts}. Against shortest paths that ignore queues, it cuts "
        f"{static_cuts}."
    )
    findings.claim(
        "Figure 3: γ=2 cuts mean transit time at B=40 (%)",
        39.1,
        claims.gain(as_reduction(found.ratio(40, 2)), 39.1),
        static,
    )
    findings.claim(
        "Figure 3: the same, if the paper's shortest paths ignore queues (%)",
        39.1,
        claims.gain(as_reduction(found.ratio(40, 2, baseline=STATIC)), 39.1),
        "The paper does not say which kind its baseline is.",
    )
    faster = (
        (found.per_pair(40, label(2), "transit") < found.per_pair(40, SHORTEST, "transit"))
        .groupby("seed")
        .mean()
    )
    findings.claim(
        "Figure 3: most pairs are faster under γ=2 at B=40 (share)",
        "> 0.5",
        claims.above(0.5, mean_interval(faster)),
        static,
    )
    text = "Figure 3: γ=2 is not inferior at B=50 and 60 (ratio of transit times)"
    findings.claim(
        text, "< 1.05", claims.below(1.05, found.ratio(50, 2), found.ratio(60, 2)), found.by_bandwidth(2)
    )
    findings.claim(
        "Figure 3: γ=1 is inferior at B=60 (ratio of transit times)",
        "> 1",
        claims.above(1, found.ratio(60, 1)),
        found.by_bandwidth(1),
    )
    text = "Figure 3: γ=8 does worse than γ=2 at B=40 (ratio of transit times)"
    findings.claim(
        text,
        "> 1",
        claims.above(1, found.ratio(40, 8, baseline=label(2))),
        found.by_bandwidth(8, baseline=label(2)),
    )
    alike = [found.ratio(40, gamma, baseline=label(2)) for gamma in _WIDE_RANGE]
    why = ", ".join(f"γ={gamma}: {shown(ratio)}" for gamma, ratio in zip(_WIDE_RANGE, alike, strict=True))
    findings.claim(
        "Section 4.6: γ from 2.5 to 4 does about as well as γ=2 at B=40 (ratio)",
        "< 1.1",
        claims.below(1.1, *alike),
        why,
    )
    why = (
        f"{found.by_bandwidth(2, 'jitter')}. Against static shortest paths, "
        f"{found.by_bandwidth(2, 'jitter', STATIC)}."
    )
    findings.claim(
        "Figure 4: γ=2 lowers jitter (ratio)",
        "< 1",
        claims.below(1, *(found.ratio(b, 2, "jitter") for b in LINK_TABLES)),
        why,
    )
    for gamma in (1, 8):
        judged = claims.above(0.8, *(found.ratio(b, gamma, "jitter") for b in LINK_TABLES))
        findings.claim(
            f"Figure 4: γ={gamma} has no marked advantage in jitter (ratio)",
            "> 0.8",
            judged,
            found.by_bandwidth(gamma, "jitter"),
        )


def _link_claims(findings: Findings, found: _Measured) -> list[Table]:
    for gamma, column, rises in (
        (2, "average_use", True),
        (2, "not_used", False),
        (2, "fully_used", False),
        (1, "fully_used", True),
    ):
        changes = [found.change(bandwidth, gamma, column) for bandwidth in LINK_TABLES]
        why = ", ".join(f"B={b}: {shown(change)}" for b, change in zip(LINK_TABLES, changes, strict=True))
        text = (
            f"Tables 2 to 4: γ={gamma} {'raises' if rises else 'lowers'} {_COLUMN_NAMES[column]} "
            "(change from shortest path)"
        )
        findings.claim(
            text, "> 0" if rises else "< 0", (claims.above if rises else claims.below)(0, *changes), why
        )
    tables = []
    for index, (bandwidth, columns) in enumerate(LINK_TABLES.items(), 2):
        rows = []
        for column, printed in columns.items():
            samples = [found.of(bandwidth, routing, column) for routing in SHOWN]
            rows.append(
                [
                    _COLUMN_NAMES[column],
                    *(
                        f"{shown(mean_interval(s))}; paper {p:g}"
                        for s, p in zip(samples, printed, strict=True)
                    ),
                ]
            )
            for routing, values, paper in zip(SHOWN, samples, printed, strict=True):
                why = (
                    f"The paper's is one network; ours range from {number(values.min())} to "
                    f"{number(values.max())}."
                )
                judged = (
                    claims.value(mean_interval(values), paper)
                    if paper
                    else claims.below(1, mean_interval(values))
                )
                findings.claim(
                    f"Table {index}: B={bandwidth}, {routing}, {_COLUMN_NAMES[column]}", paper, judged, why
                )
        tables.append(Table(["", *SHOWN], rows, f"Table {index}: links at B={bandwidth}"))
    return tables


def _pictures(found: _Measured) -> list[Picture]:
    gammas = found.settings.loop_gammas
    loops = charts.curves(
        {"": [mean_interval(found.loops.looped[found.loops.gamma == g]) for g in gammas]},
        gammas,
        "γ",
        "looped packets (%)",
    )
    made = [Picture("mlb-2", loops, "Figure 2: packets whose path has a loop, with no queues.")]
    for figure_number, column, name in ((3, "transit", "mean transit time"), (4, "jitter", "jitter")):
        for gamma in (1, 2, 8):
            series = {
                f"B={b}": (found.per_pair(b, label(gamma), column)[1], found.per_pair(b, SHORTEST, column)[1])
                for b in LINK_TABLES
            }
            figure = charts.against_diagonal(series, f"{name}, γ={gamma}", f"{name}, shortest path")
            caption = (
                f"Figure {figure_number}, γ={gamma}: one point per pair, seed 1. Above the line, logit "
                "routing is better."
            )
            made.append(Picture(f"mlb-{figure_number}-gamma{gamma}", figure, caption))
    series_by_routing = {
        r: [mean_interval(found.of(b, r, "transit")) for b in found.settings.bandwidths]
        for r in (*SHOWN, STATIC)
    }
    figure = charts.curves(series_by_routing, found.settings.bandwidths, "bandwidth B", "mean transit time")
    return [*made, Picture("mlb-bandwidth", figure, "Mean transit time over all networks.")]


def judge(study: Study) -> Findings:
    findings = Findings(
        "mlb", "Honma, Aida, Shimonishi and Iwata: logit routing", "packet simulator", ASSUMPTIONS
    )
    found = _Measured(study)
    _network_and_loops(findings, found)
    _delay_claims(findings, found)
    findings.sections = [
        Section(
            "Figures and tables", tables=_link_claims(findings, found), pictures=_pictures(found), level=3
        )
    ]
    return findings
