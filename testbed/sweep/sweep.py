"""Does whatever runs of an experiment its folder still lacks."""

from collections.abc import Iterator
from pathlib import Path

from testbed import runner
from testbed.case import Case, prepare
from testbed.store import folder as folders
from testbed.store.run import FORMAT, read_json, to_json
from testbed.sweep.experiment import Experiment, Point, check_same
from testbed.sweep.results import Results
from testbed.sweep.task import Delivery
from testbed.sweep.workers import SweepSize, Workers
from testbed.watcher import Watcher
from topos.errors import InputError


class _OneOfMany(Watcher):
    """Shows a run's progress as part of the sweep's."""

    def __init__(self, watcher: Watcher, name: str, runs: int) -> None:
        self.watcher, self.name, self.runs, self.done = watcher, name, runs, 0

    def say(self, text: str) -> None:
        self.watcher.say(f"run {self.done + 1} of {self.runs}: {text}")

    def progress(self, stage: str, share: float) -> None:
        self.watcher.progress(f"{self.name}: {self.runs} runs", (self.done + share) / self.runs)


def _check_first_seed(experiment: Experiment, missing: list[Point], watcher: Watcher) -> SweepSize:
    flows = 0
    engines: set[str] = set()
    notes: dict[str, None] = {}
    for point in {point._replace(seed=missing[0].seed): None for point in missing}:
        case = prepare(experiment.scenario(point))
        runner.check(case)
        flows = max(flows, len(case.flows))
        engines.add(case.scenario.engine)
        notes |= dict.fromkeys(case.notes)
    for note in notes:
        watcher.say(note)
    return SweepSize(len(missing), flows * len(missing), engines)


def _store(folder: Path, point: Point, delivery: Delivery, watcher: Watcher) -> None:
    name = point.folder_name
    if delivery.fault is None:
        folders.write_whole_folder(folder / "runs" / name, delivery.files)
        if delivery.remark:
            watcher.say(f"{name}: {delivery.remark}")
        return
    if delivery.files:
        folders.write_whole_folder(folders.numbered_if_taken(folder / "failed" / name), delivery.files)
    if delivery.interrupted:
        raise KeyboardInterrupt
    folders.write_files(folder / "failed", {f"{name}.txt": f"{delivery.fault}\n".encode()})
    watcher.say(f"{name} failed: {delivery.fault}")


def _run_missing(
    experiment: Experiment,
    missing: list[Point],
    size: SweepSize,
    folder: Path,
    watcher: Watcher,
    workers: Workers,
) -> None:
    each = _OneOfMany(watcher, folder.name, len(missing))

    def cases() -> Iterator[tuple[Point, Case]]:
        for point in missing:
            try:
                yield point, prepare(experiment.scenario(point))
            except InputError as error:  # it shows only with this seed
                _store(folder, point, Delivery({}, str(error)), watcher)

    each.progress("", 0.0)
    for point, delivery in workers.run(cases(), size, each):
        _store(folder, point, delivery, watcher)
        each.done += 1
        each.progress("", 0.0)


def sweep(
    experiment: Experiment,
    folder: Path,
    watcher: Watcher,
    workers: Workers,
    *,
    include_suspect: bool = False,
    report: bool = True,
) -> Results:
    """Runs are stored one by one and whole, so after any interruption the same call does only the rest."""
    described = {"format": FORMAT, **experiment.describe(), "include_suspect": include_suspect}
    with folders.claimed(folder):
        if (folder / "experiment.json").exists():
            check_same(read_json(folder / "experiment.json"), described, folder)
        elif folders.visible_entries(folder):
            raise InputError(
                f"{folder} holds something other than a comparison; name another folder with --out"
            )
        everything = experiment.points()
        missing = [point for point in everything if not (folder / "runs" / point.folder_name).is_dir()]
        size = _check_first_seed(experiment, missing, watcher)
        if len(missing) < len(everything):
            watcher.say(f"{len(everything) - len(missing)} of {len(everything)} runs are already in {folder}")
        if "virtual" in size.engines and not workers.is_remote:
            from testbed.virtual.kernel import ensure_kernel

            ensure_kernel(watcher)
        folders.write_files(folder, {"experiment.json": to_json(described).encode()})
        try:
            if missing:
                _run_missing(experiment, missing, size, folder, watcher, workers)
        finally:
            results = Results.load(folder)
            folders.write_files(folder, results.files())
        if report:
            from testbed.report.comparison_page import comparison_page

            watcher.progress("writing the report", 1.0)
            folders.write_files(folder, comparison_page(results).files())
    return results
