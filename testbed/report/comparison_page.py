"""The report of a comparison."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from testbed.report.lead import Part, lead
from testbed.report.page import Marked, Page, Picture, Section, Table, quantity, time_unit, with_interval
from testbed.report.run_page import CUT_BOUND_NOTE, LABELS, busiest_links, flattened, verdict_cell
from testbed.store.run import Run
from testbed.sweep.results import Results
from testbed.sweep.statistics import BETTER, WORSE, Estimate, geometric_interval

_TONES = {BETTER: "good", WORSE: "bad"}
_POOLED_FLOWS = 200_000  # per policy, in the distributions
_LISTED_RUNS = 400


def headline_metrics(results: Results) -> list[str]:
    """The primary one first."""
    wanted = ["fgt_mean_s", "fgt_p80_s", "fgt_max_s"] if "fgt_p80_s" in results.metrics else results.metrics
    return [metric for metric in dict.fromkeys([results.primary, *wanted]) if metric in results.metrics]


def ratio_table(results: Results) -> Table:
    """The primary metric, which alone decides."""
    primary = results.comparison[results.comparison.primary]
    assisted = bool(primary.assisted_ratio.notna().any())
    rows = [
        [
            *(row[key] for key in (*results.varied, "policy")),
            Marked(row["conclusion"], _TONES.get(row["conclusion"], "quiet")),
            with_interval(row["ratio"], row["ci_low"], row["ci_high"]),
            row["pairs"],
            *[
                with_interval(row["assisted_ratio"], row["assisted_low"], row["assisted_high"]),
                row["model_pairs"] or None,
                row["basis"],
            ]
            * assisted,
        ]
        for row in primary.to_dict("records")
    ]
    header = [*results.varied, "policy", "conclusion", "plain" if assisted else "ratio", "seeds"]
    header += ["model-assisted", "the model's seeds", "concluded from"] * assisted
    caption = f"{LABELS[results.primary]} over {results.policies[0]}'s: geometric mean [95% interval]"
    return Table(header, rows, caption)


def _other_ratios(results: Results) -> Table:
    metrics = [metric for metric in results.metrics if metric != results.primary]
    rows = [
        [
            *key,
            *(
                with_interval(*found.set_index("metric").loc[m, ["ratio", "ci_low", "ci_high"]])
                for m in metrics
            ),
        ]
        for key, found in results.comparison.groupby([*results.varied, "policy"], sort=False)
    ]
    header = [*results.varied, "policy", *(LABELS[metric] for metric in metrics)]
    return Table(header, rows, "Plain ratios of the other metrics, which describe and do not decide", True)


def level_table(results: Results) -> Table:
    runs = results.runs
    columns = {metric: runs[metric] for metric in headline_metrics(results)}
    columns |= {
        "last end / bound": runs.last_end_s / runs.bound_s,
        "measured / model": runs.measured_over_model,
    }
    columns = {name: values[values > 0] for name, values in columns.items() if values.notna().any()}
    has_timeouts, rows = bool(runs.timeout_share.notna().any()), []
    for values, usable, _ in results.variants():
        for policy in results.policies:
            own = usable[usable.policy == policy]
            means = [
                quantity(name, geometric_interval(column.reindex(own.index).dropna()).value)
                for name, column in columns.items()
            ]
            rows.append(
                [*values.values(), policy, len(own), *means, *[100 * own.timeout_share.mean()] * has_timeouts]
            )
    names = (LABELS.get(name, name) for name in columns)
    header = [*results.varied, "policy", "runs", *names, *["in TCP timeouts (mean %)"] * has_timeouts]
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

    metric, pictures = results.primary, []
    unit, length = time_unit(results.usable[metric].max()) if metric.endswith("_s") else ("Mb/s", 1.0)
    label = LABELS[metric] + (f" ({unit})" if metric.endswith(("_s", "_mbps")) else "")
    variants = list(results.variants())
    for key in results.varied:
        along = [
            (v, runs) for v, runs, _ in variants if all(v[k] == variants[0][0][k] for k in v if k != key)
        ]
        others = "".join(f", at {k}={value}" for k, value in variants[0][0].items() if k != key)
        x = _axis([values[key] for values, _ in along])
        levels = {
            p: [
                geometric_interval(runs[(runs.policy == p) & (runs[metric] > 0)][metric] / length)
                for _, runs in along
            ]
            for p in results.policies
        }
        pictures.append(
            Picture(
                f"vary-{key}",
                charts.curves(levels, x, key, label),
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
                    f"vary-{key}-ratio", figure, f"Plain ratio of {LABELS[metric]}, with 95% bands{others}."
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
    from testbed.report import pictures

    kept = ((values, results.with_tables(runs)) for values, runs, _ in results.variants())
    values, usable = next(((values, runs) for values, runs in kept if len(runs)), ({}, None))
    if usable is None:
        return []
    runs = load_pooled(results, usable)
    first = next(iter(runs.values()))
    where = "".join(f", {key}={value}" for key, value in values.items())
    seed = first[0].meta["scenario"]["seed"]
    spread = Section(
        "Distributions", [f"Pooled over {len(first)} seed(s){where}. Curves over time are of seed {seed}."]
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
    notes = [CUT_BOUND_NOTE] * (first[0].meta["bound_method"] == "cuts") + pictures.why_no_map(runs)
    load = Section("Load", notes, [table], pictures.load_map(runs))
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
    metric, runs = results.primary, results.runs
    # What went wrong comes first, so that the cut never hides it.
    listed = (
        runs.loc[runs.index.isin(results.usable.index).argsort(kind="stable")]
        .head(_LISTED_RUNS)
        .fillna({"error": ""})
    )
    rows = [
        [
            Marked(
                run["policy"],
                link=link if (results.folder / (link := f"{run['folder']}/report.html")).exists() else "",
            ),
            *(run[key] for key in ("seed", *results.varied)),
            quantity(metric, run[metric]),
            Marked(run["status"], "" if run["status"] == "complete" else "bad"),
            verdict_cell(run["fidelity"]),
            run["error"],
        ]
        for run in listed.to_dict("records")
    ]
    header = ["policy", "seed", *results.varied, LABELS[metric], "status", "fidelity", "cause"]
    return Table(header, rows, f"Runs ({len(rows)} of {len(runs)}; all are in runs.csv)", folded=True)


def _sections(results: Results) -> list[Section]:
    tables = [level_table(results)]
    if len(results.comparison):
        tables = [ratio_table(results), *tables, _other_ratios(results)]
    overview = Section("Comparison", [], tables, curve_pictures(results) if len(results.usable) else [])
    if gone := len(results.usable) - len(results.with_tables(results.usable)):
        overview.text.append(
            f"The tables of {gone} runs were deleted. They count here, but not in the distributions."
        )
    setup = Table(["key", "value"], list(flattened(results.experiment["scenario"])), "Scenario", folded=True)
    return [overview, *_details(results), Section("Runs", tables=[_run_list(results), setup])]


def comparison_page(results: Results) -> Page:
    part = Part("", results)
    title = " vs ".join(results.policies)
    return Page(title, part.setting, _sections(results), results.warnings(), lead([part]))
