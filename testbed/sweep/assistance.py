"""Runs the model beside a real-TCP comparison: on its seeds, and on as many more as narrow its intervals."""

import math
import time
from collections.abc import Iterator
from typing import Any

import pandas as pd

from inputs.errors import InputError, RunError
from testbed.engines.catalog import MODEL, engine_named
from testbed.engines.model.engine import refuse_unmodelled
from testbed.engines.model.simulation import run_model
from testbed.engines.watcher import Watcher
from testbed.scenario.case import Case, prepare
from testbed.store import folder as folders
from testbed.store.csvfile import to_csv
from testbed.store.documents import read_json
from testbed.store.summary import METRICS, summarise
from testbed.sweep.experiment import Experiment, Point
from testbed.sweep.pairing import Pairing
from testbed.sweep.results import MODEL_FILE, Results, Variant, point_columns
from testbed.sweep.workers import Workers

_MOST_SEEDS = 2000
_ROUNDS = 2  # the first judges the model's spread from few seeds
_ADDED_VARIANCE = 0.25  # the model's own, as a share of what its errors leave
_PRECISION = 0.03  # past which the model's own spread is not worth narrowing, unless --precision says
_BATCH_FLOWS = 10_000  # small runs travel to a worker together


def _model_summaries(cases: list[Case]) -> list[dict[str, Any]]:
    rows = []
    for case in cases:
        began, summary = time.perf_counter(), {}
        try:
            refuse_unmodelled(case)
            if (outcome := run_model(case)).interrupted:
                raise KeyboardInterrupt
            summary = summarise(case, outcome)
        except (InputError, RunError):
            pass  # the model or the policy cannot run this case, which an empty row records
        rows.append({metric: summary.get(metric) for metric in METRICS})
        rows[-1]["wall_s"] = round(time.perf_counter() - began, 4)
    return rows


def _batches(experiment: Experiment, points: list[Point]) -> Iterator[tuple[list[Point], list[Case]]]:
    batch: dict[Point, Case] = {}
    for point in points:
        try:
            batch[point] = prepare(experiment.scenario(point).changed(engine=MODEL, capture=[]))
        except InputError:
            continue  # no engine could run this seed
        if len(batch) * max(200, len(batch[point].flows)) >= _BATCH_FLOWS:
            yield list(batch), list(batch.values())
            batch = {}
    if batch:
        yield list(batch), list(batch.values())


def _seeds_worth_running(pairing: Pairing, precision: float) -> int:
    errors = pairing.model_errors
    if len(errors) < 2 or not errors.var() < pairing.real.var():  # the model does not track real TCP
        return 0
    wanted = pairing.model.var() / max(_ADDED_VARIANCE * errors.var() / len(errors), (precision / 2.5) ** 2)
    return math.ceil(min(max(wanted, 4 * len(errors)), max(_MOST_SEEDS, 4 * len(errors))))


def _seeds_affordable(results: Results, variant: Variant) -> int:
    """The model gets no more time than the engine took, however slow a policy is."""
    metas = (
        read_json(results.folder / name / "run.json") for name in results.with_tables(variant.runs).folder
    )
    spent = sum(meta["timing"]["engine_wall_s"] for meta in metas)
    return int(spent / max(variant.model.groupby("policy").wall_s.median().sum(), 1e-3))


def _further_points(results: Results, variant: Variant, varied: tuple[tuple[str, str], ...]) -> list[Point]:
    baseline, *others = results.policies
    most, precision = _seeds_affordable(results, variant), results.experiment["precision"] or _PRECISION
    pairings = {policy: variant.pairing(results.primary, policy, baseline) for policy in others}
    seeds = {policy: min(most, _seeds_worth_running(pairings[policy], precision)) for policy in others}
    seeds[baseline] = max(seeds.values())
    return [Point(policy, seed, varied) for policy in seeds for seed in range(1, seeds[policy] + 1)]


def _add_to_model(
    results: Results, experiment: Experiment, points: list[Point], watcher: Watcher, workers: Workers
) -> None:
    keys = ["policy", "seed", *results.varied]
    known = set(results.model[keys].itertuples(index=False, name=None))
    missing = [point for point in points if tuple(point_columns(point).values()) not in known]
    rows: list[dict[str, Any]] = []
    try:
        for batch, found in workers.map_light(_model_summaries, _batches(experiment, missing)):
            if isinstance(found, Exception):
                raise RunError(f"the model failed beside the comparison: {type(found).__name__}: {found}")
            rows += [point_columns(point) | row for point, row in zip(batch, found, strict=True)]
            watcher.progress(f"{results.folder.name}: {len(missing)} model runs", len(rows) / len(missing))
    finally:
        if rows:
            table = pd.DataFrame([*results.model.to_dict("records"), *rows]).sort_values(keys)
            folders.write_files(results.folder, {MODEL_FILE: to_csv(table)})


def assist(results: Results, experiment: Experiment, watcher: Watcher, workers: Workers) -> None:
    real = [
        point for point in experiment.points() if engine_named(experiment.scenario(point).engine).real_tcp
    ]
    if not real or len(experiment.policies) < 2 or len(experiment.seeds) < 2:
        return
    _add_to_model(results, experiment, real, watcher, workers)
    on_real_tcp = {point.varied for point in real}
    for _ in range(_ROUNDS):
        results = Results.load(results.folder)
        further = [
            point
            for variant, varied in zip(results.variants(), experiment.variants(), strict=True)
            if varied in on_real_tcp
            for point in _further_points(results, variant, varied)
        ]
        _add_to_model(results, experiment, further, watcher, workers)
