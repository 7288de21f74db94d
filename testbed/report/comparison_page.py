"""The report of a comparison."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from testbed.report.page import Marked, Page, Picture, Section, Table, with_interval
from testbed.report.run_page import CUT_BOUND_NOTE, LABELS, busiest_links, flattened, verdict_cell
from testbed.store.run import Run
from testbed.sweep.results import Results
from testbed.sweep.statistics import Estimate, geometric_interval

_TONES = {"better": "good", "worse": "bad"}
_POOLED_FLOWS = 200_000  # per policy, in the distributions
_LISTED_RUNS = 400


def headline_metrics(results: Results) -> list[str]:
    wanted = ["fgt_mean_s", "fgt_p80_s", "fgt_max_s"] if "fgt_p80_s" in results.metrics else results.metrics
    return [metric for metric in wanted if metric in results.metrics]


def main_metric(results: Results) -> str:
    return "fgt_p80_s" if "fgt_p80_s" in results.metrics else "throughput_mean_mbps"


def ratio_table(results: Results) -> Table:
    metrics, rows = headline_metrics(results), []
    for key, found in results.comparison.groupby([*results.varied, "policy"], sort=False):
        by_metric = found.set_index("metric")
        cells = [
            Marked(
                f"{with_interval(row.ratio, row.ci_low, row.ci_high)} {row.verdict}",
                _TONES.get(row.verdict, "quiet"),
            )
            for row in by_metric.loc[metrics].itertuples()
        ]
        rows.append([*key, int(found.pairs.max()), *cells])
    header = [*results.varied, "policy", "pairs", *(LABELS[metric].partition(" (")[0] for metric in metrics)]
    return Table(
        header, rows, f"Ratio to {results.policies[0]} on the same seeds: geometric mean [95% interval]"
    )


def level_table(results: Results) -> Table:
    runs = results.runs
    columns = {LABELS[metric]: runs[metric] for metric in headline_metrics(results)}
    columns |= {
        "last end / bound": runs.last_end_s / runs.bound_s,
        "measured / model": runs.measured_over_model,
    }
    columns = {name: values[values > 0] for name, values in columns.items() if values.notna().any()}
    has_timeouts, rows = bool(runs.timeout_share.notna().any()), []
    for values, usable in results.variants():
        for policy in results.policies:
            own = usable[usable.policy == policy]
            means = [
                geometric_interval(column.reindex(own.index).dropna()).value for column in columns.values()
            ]
            rows.append(
                [*values.values(), policy, len(own), *means, *[100 * own.timeout_share.mean()] * has_timeouts]
            )
    header = [*results.varied, "policy", "runs", *columns, *["in TCP timeouts (mean %)"] * has_timeouts]
    return Table(header, rows, "Geometric means over the usable runs")


def _axis(values: Sequence[str]) -> Sequence[float] | Sequence[str]:
    """Numbers where all values are plain numbers; otherwise their text, evenly spaced."""
    with suppress(ValueError):
        numbers = [float(value) for value in values]
        if numbers == sorted(numbers):
            return numbers
    return list(values)


def curve_pictures(results: Results) -> list[Picture]:
    """Along each varied key, with the other keys at their first values."""
    from testbed.report import charts

    metric, pictures = main_metric(results), []
    variants = list(results.variants())
    for key in results.varied:
        along = [(v, runs) for v, runs in variants if all(v[k] == variants[0][0][k] for k in v if k != key)]
        others = "".join(f", at {k}={value}" for k, value in variants[0][0].items() if k != key)
        x = _axis([values[key] for values, _ in along])
        levels = {
            p: [
                geometric_interval(runs[(runs.policy == p) & (runs[metric] > 0)][metric]) for _, runs in along
            ]
            for p in results.policies
        }
        pictures.append(
            Picture(
                f"vary-{key}",
                charts.curves(levels, x, key, LABELS[metric]),
                f"Geometric means with 95% bands{others}.",
            )
        )
        if len(results.policies) > 1:
            paired = {
                p: [_ratio(results, values, p, metric) for values, _ in along] for p in results.policies
            }
            figure = charts.curves(paired, x, key, f"ratio to {results.policies[0]}")
            pictures.append(
                Picture(
                    f"vary-{key}-ratio", figure, f"Paired ratio of {LABELS[metric]}, with 95% bands{others}."
                )
            )
    return pictures


def _ratio(results: Results, values: dict[str, str], policy: str, metric: str) -> Estimate:
    rows = results.comparison
    for key, value in {**values, "policy": policy, "metric": metric}.items():
        rows = rows[rows[key] == value]
    return Estimate(*rows.iloc[0][["ratio", "ci_low", "ci_high"]]) if len(rows) else Estimate(1.0, 1.0, 1.0)


def load_pooled(results: Results, runs: pd.DataFrame) -> dict[str, list[Run]]:
    """By policy, on the seeds that all of them have."""
    counts = runs.groupby("seed").size()
    seeds = counts.index[counts == counts.max()][: max(1, min(20, _POOLED_FLOWS // int(runs.flows.max())))]
    chosen = runs[runs.seed.isin(seeds)]
    return {
        p: [Run.load(results.folder / name) for name in chosen.folder[chosen.policy == p]]
        for p in results.policies
        if (chosen.policy == p).any()
    }


def _details(results: Results) -> list[Section]:
    from testbed.report import charts, pictures

    values, usable = next(
        ((values, runs) for values, runs in results.variants() if len(runs)), ({}, results.usable)
    )
    if usable.empty:
        return []
    runs = load_pooled(results, usable)
    first = next(iter(runs.values()))
    where = "".join(f", {key}={value}" for key, value in values.items())
    seed = first[0].meta["scenario"]["seed"]
    spread = Section(
        "Distributions", [f"Pooled over {len(first)} seed(s){where}. Curves over time are of seed {seed}."]
    )
    if len(results.policies) > 1:
        metric = main_metric(results)
        estimates = {policy: _ratio(results, values, policy, metric) for policy in results.policies[1:]}
        figure = charts.ratios(estimates, f"ratio to {results.policies[0]}")
        spread.pictures.append(
            Picture(
                "ratios", figure, f"Paired ratio of {LABELS[metric].partition(' (')[0]}, with 95% intervals."
            )
        )
    spread.pictures += [
        *pictures.distributions(runs),
        *pictures.against_model(runs),
        *pictures.over_time(runs),
    ]
    held = [
        (policy, *(f"{name} ({use:.0%})" for name, _, use, _ in busiest_links(group[0], 3)))
        for policy, group in runs.items()
    ]
    table = Table(
        ["policy", "busiest link", "second", "third"],
        held,
        f"The links that held each policy back, seed {seed}{where}",
    )
    load = Section(
        "Load", [CUT_BOUND_NOTE] * (first[0].meta["bound_method"] == "cuts"), [table], pictures.load_map(runs)
    )
    controllers = [
        (policy, group[0].meta["controller"]) for policy, group in runs.items() if group[0].meta["controller"]
    ]
    if controllers:
        rows = [
            (
                policy,
                c["cpu_s"],
                c["setup_median_ms"],
                *(sum(m[unit] for m in c["messages"].values()) for unit in ("count", "bytes")),
            )
            for policy, c in controllers
        ]
        header = ["policy", "CPU time (s)", "median set-up (real ms)", "OpenFlow messages", "bytes"]
        load.tables.append(Table(header, rows, f"The controller, seed {seed}"))
    return [spread, load]


def _run_list(results: Results) -> Table:
    metric, runs = main_metric(results), results.runs
    # What went wrong comes first, so that the cut never hides it.
    listed = (
        runs.loc[runs.index.isin(results.usable.index).argsort(kind="stable")]
        .head(_LISTED_RUNS)
        .fillna({"folder": "", "error": ""})
    )
    rows = [
        [
            Marked(run["policy"], link=run["folder"] and f"{run['folder']}/report.html"),
            *(run[key] for key in ("seed", *results.varied, metric)),
            Marked(run["status"], "" if run["status"] == "complete" else "bad"),
            verdict_cell(run["fidelity"]),
            run["error"],
        ]
        for run in listed.to_dict("records")
    ]
    header = ["policy", "seed", *results.varied, LABELS[metric], "status", "fidelity", "cause"]
    return Table(header, rows, f"Runs ({len(rows)} of {len(runs)}; all are in runs.csv)", folded=True)


def comparison_page(results: Results) -> Page:
    scenario, runs = results.experiment["scenario"], results.runs
    trusted = f"{int((runs.fidelity == 'ok').sum())} of {len(runs)} runs have the fidelity verdict ok."
    overview = Section(
        "Comparison",
        [trusted],
        [level_table(results)],
        curve_pictures(results) if len(results.usable) else [],
    )
    if len(results.comparison):
        overview.tables.insert(0, ratio_table(results))
        overview.text.append(
            "A difference is not significant where its interval includes 1; more seeds narrow it."
        )
    setup = Table(["key", "value"], list(flattened(scenario)), "Scenario", folded=True)
    facts = [scenario.get("topo"), scenario.get("traffic"), f"{len(results.experiment['seeds'])} seed(s)"]
    facts.append(f"{scenario['engine']} engine" if "engine" in scenario else None)
    sections = [overview, *_details(results), Section("Runs", tables=[_run_list(results), setup])]
    return Page(" vs ".join(results.policies), " · ".join(filter(None, facts)), sections, results.warnings())
