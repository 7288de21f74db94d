"""Cheocherngngarn et al., Depth-First Worst-Fit Search based Multipath Routing for Data Center Networks."""

import pandas as pd

from inputs.spec import Params
from testbed.engines.watcher import Watcher
from testbed.papers import claims
from testbed.papers.claims import Findings, shown
from testbed.papers.study import Study
from testbed.papers.worst_fit import optimum
from testbed.papers.worst_fit.load import FITS, PATTERNS, LoadSettings, measure
from testbed.report import charts
from testbed.report.page import Picture, Section, Table, number
from testbed.sweep.statistics import Estimate, geometric_interval, mean_interval
from testbed.sweep.workers import Workers

NAME, OPTIMUM = "worst-fit-load", "worst-fit-optimum"
WORST, FIRST, BEST = FITS
SELECTIONS = {"uniform": (6, 12), "70% in-pod": (4, 9)}  # worst-fit's, and the most that the others reach
_SMALL_CASES = {f"seed{seed}": seed for seed in range(1, 21)}
ASSUMPTIONS = [
    (
        "Load is the flows' total demand over that of all host links. Traffic is admissible: a flow "
        "that would fill a host link beyond 95% is not offered."
    ),
    (
        "A selection is one decision at a node, whether or not it finds a link, and one check of each "
        "host link. A switch that was a dead end is not tried again."
    ),
    (
        "The paper does not give its Markov-modulated process. Here a flow alternates between 1.8 and "
        "0.2 times its rate, staying a mean of 1 ms in each."
    ),
    (
        "Delay is measured over the last two thirds of the scenario's time, which is far less than the "
        "paper's 10 s; the last table shows how far it has settled."
    ),
    (
        "At the default size, demands are ten times the paper's, so there are a tenth as many flows. "
        "--full uses the paper's."
    ),
]


def _units(settings: LoadSettings) -> dict[str, tuple[int, str, str, LoadSettings]]:
    seeds = range(1, settings.seeds + 1)
    return {
        f"{fit}-{pattern[-3:]}-seed{seed}": (seed, pattern, fit, settings)
        for seed in seeds
        for pattern in PATTERNS
        for fit in FITS
    }


def run(study: Study, watcher: Watcher, workers: Workers) -> None:
    settings = study.settings(NAME, LoadSettings)
    study.run_units(NAME, settings, measure, _units(settings), watcher, workers)
    study.run_units(OPTIMUM, Params(), optimum.measure, _SMALL_CASES, watcher, workers)


class _Measured:
    def __init__(self, study: Study) -> None:
        settings = study.settings(NAME, LoadSettings)
        self.loads = sorted(settings.loads)
        self.rows = (
            study.unit_table(NAME, settings, _units(settings), "loads")
            .set_index(["pattern", "fit", "load", "seed"])
            .sort_index()
        )

    def of(self, column: str, pattern: str, fit: str, load: float) -> pd.Series:
        return self.rows.loc[pattern, fit, load][column]

    def ratio(self, column: str, pattern: str, top: tuple[str, float], bottom: tuple[str, float]) -> Estimate:
        return geometric_interval(self.of(column, pattern, *top) / self.of(column, pattern, *bottom))

    def along(self, column: str, pattern: str, fit: str) -> str:
        values = ", ".join(
            f"{number(self.of(column, pattern, fit, load).mean())} at {load:g}" for load in self.loads
        )
        return f"{fit} by load: {values}."


def _selection_claims(findings: Findings, found: _Measured, pattern: str) -> None:
    column, (steady, most), light, heavy = (
        "selections_per_flow",
        SELECTIONS[pattern],
        found.loads[0],
        found.loads[-1],
    )
    where = f"Figure 2, {pattern}:"
    for load in (light, heavy):
        judged = claims.value(mean_interval(found.of(column, pattern, WORST, load)), steady)
        findings.claim(
            f"{where} worst-fit's selections per flow at load {load:g}",
            steady,
            judged,
            found.along(column, pattern, WORST),
        )
    for fit in (FIRST, BEST):
        why = found.along(column, pattern, fit)
        judged = claims.above(1, found.ratio(column, pattern, (fit, heavy), (fit, light)))
        findings.claim(f"{where} {fit} needs more selections as load grows (ratio)", "> 1", judged, why)
        judged = claims.value(mean_interval(found.of(column, pattern, fit, heavy)), most)
        findings.claim(
            f"{where} {fit}'s selections reach this",
            most,
            judged,
            f"{why} Our search never returns to a dead end.",
        )
    judged = claims.value(found.ratio(column, pattern, (BEST, heavy), (FIRST, heavy)), 1)
    findings.claim(
        f"{where} best-fit and first-fit need about as many (ratio)", 1, judged, f"At load {heavy:g}."
    )
    success = [mean_interval(100 * found.of("success_ratio", pattern, fit, heavy)) for fit in FITS]
    why = (
        "; ".join(f"{fit} {shown(each, '%')}" for fit, each in zip(FITS, success, strict=True))
        + f", at load {heavy:g}."
    )
    findings.claim(
        f"Section IV, {pattern}: all three fits place over 99% of the flows (%)",
        "> 99",
        claims.above(99, *success),
        why,
    )


def _delay_claims(findings: Findings, found: _Measured, pattern: str) -> None:
    column, where, light = "delay_us", f"Figure 3, {pattern}:", found.loads[0]
    why = " ".join(found.along(column, pattern, fit) for fit in FITS) + " In µs."
    against_worst = [
        found.ratio(column, pattern, (fit, load), (WORST, load))
        for fit in (FIRST, BEST)
        for load in found.loads
    ]
    findings.claim(
        f"{where} worst-fit has the shortest delay (the others' ratio to it)",
        "> 1",
        claims.above(1, *against_worst),
        why,
    )
    if pattern == "uniform":
        findings.claim(
            f"{where} the others' delay reaches this multiple of worst-fit's",
            6,
            claims.value(max(against_worst), 6),
            why,
        )
    moderate = max(load for load in found.loads if load <= max(0.7, light))
    judged = claims.below(2, found.ratio(column, pattern, (WORST, moderate), (WORST, light)))
    findings.claim(
        f"{where} worst-fit's delay is not sensitive to load (ratio of load {moderate:g} to {light:g})",
        "< 2",
        judged,
        why,
    )
    judged = claims.above(
        1, *(found.ratio(column, pattern, (fit, moderate), (fit, light)) for fit in (FIRST, BEST))
    )
    findings.claim(
        f"{where} the others' delay grows with load (ratio of load {moderate:g} to {light:g})",
        "> 1",
        judged,
        why,
    )
    judged = claims.above(
        1, *(found.ratio(column, pattern, (BEST, load), (FIRST, load)) for load in found.loads)
    )
    findings.claim(f"{where} best-fit's delay is longer than first-fit's (ratio)", "> 1", judged, why)


def _pictures(found: _Measured) -> list[Picture]:
    kinds = (
        ("2", "selections_per_flow", "selections per flow"),
        ("3", "delay_us", "mean delay (µs)"),
        ("success", "success_ratio", "success ratio"),
    )
    made = []
    for name, column, y_label in kinds:
        for pattern in PATTERNS:
            series = {
                fit: [mean_interval(found.of(column, pattern, fit, load)) for load in found.loads]
                for fit in FITS
            }
            caption = f"{'Figure ' + name if name.isdigit() else 'Flows placed'}: {pattern} traffic."
            made.append(
                Picture(
                    f"worst-fit-{name}-{pattern.split()[-1]}",
                    charts.curves(series, found.loads, "load", y_label),
                    caption,
                )
            )
    return made


def judge(study: Study) -> Findings:
    findings = Findings(
        "worst-fit", "Cheocherngngarn et al.: depth-first worst-fit", "packet simulator", ASSUMPTIONS
    )
    found = _Measured(study)
    for pattern in PATTERNS:
        _selection_claims(findings, found, pattern)
        _delay_claims(findings, found, pattern)
    uniform, in_pod = (found.rows.loc[pattern].delay_us for pattern in PATTERNS)
    lower = [geometric_interval(ratios) for _, ratios in (in_pod / uniform).groupby(["fit", "load"])]
    findings.claim(
        "Figure 3: in-pod traffic lowers every fit's delay (ratio)",
        "< 1",
        claims.below(1, *lower),
        "Over all fits and loads.",
    )
    small = study.unit_table(OPTIMUM, Params(), _SMALL_CASES, "optimum")
    distances = {fit: geometric_interval(small[fit] / small.optimum) for fit in FITS}
    why = (
        "Busiest link over the integer program's optimum: "
        + "; ".join(f"{fit} {shown(each)}" for fit, each in distances.items())
        + "."
    )
    judged = claims.below(1, *(geometric_interval(small[WORST] / small[fit]) for fit in (FIRST, BEST)))
    findings.claim(
        "Section III: worst-fit balances load better (ratio of the busiest link's load)",
        "< 1",
        judged,
        why,
        "policy and HiGHS",
    )
    drift = found.rows.delay_last_us / found.rows.delay_middle_us
    settled = [
        [
            fit,
            shown(geometric_interval(ratios)),
            f"{100 * (ratios - 1).abs().max():.1f}%",
            f"{found.rows.dropped_share[:, fit].max():.2%}",
        ]
        for fit, ratios in drift.groupby("fit")
    ]
    tables = [
        Table(
            ["fit", "busiest link / optimum"],
            [[fit, shown(each)] for fit, each in distances.items()],
            "Distance from the integer program: 32 flows on k=4, 20 seeds",
        ),
        Table(
            ["fit", "last third / middle third", "largest change in a run", "most packets dropped"],
            settled,
            "Has the delay settled?",
        ),
    ]
    findings.sections = [Section("Figures and tables", tables=tables, pictures=_pictures(found), level=3)]
    return findings
