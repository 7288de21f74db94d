"""Sets aside a comparison's runs that an earlier method made, so that none is paired with a new one."""

from collections import defaultdict
from pathlib import Path

from inputs.errors import InputError
from testbed.engines.watcher import Watcher
from testbed.store import folder as folders
from testbed.store.documents import METHOD, method_of, read_json
from testbed.sweep.results import COMPARISON_FILE, MODEL_FILE, RUNS_FILE

_OF_THE_WHOLE = (RUNS_FILE, COMPARISON_FILE, MODEL_FILE, "failed", "report.html", "figures")


def set_aside_older_runs(folder: Path, watcher: Watcher) -> None:
    """They go to a folder that opens as a comparison of its own."""
    by_method: dict[int, list[Path]] = defaultdict(list)
    for run in folders.visible_entries(folder / "runs"):
        if run.is_dir():
            by_method[method_of(read_json(run / "run.json"))].append(run)
    stored = method_of(read_json(folder / "experiment.json"))
    if max([stored, *by_method]) > METHOD:
        raise InputError(f"{folder} was made by a later version; name another folder with --out")
    if stored != METHOD and (folder / RUNS_FILE).exists():  # it may be all that is left of them
        by_method.setdefault(stored, [])
    for method, runs in by_method.items():
        if method == METHOD:
            continue
        aside = folders.numbered_if_taken(folder / "earlier" / f"method-{method}")
        folders.write_files(aside, {"experiment.json": (folder / "experiment.json").read_bytes()})
        whole = [folder / name for name in _OF_THE_WHOLE]
        for path in [*runs, *(path for path in whole if method == stored and path.exists())]:
            folders.move(path, aside / path.relative_to(folder))
        watcher.say(
            f"{len(runs)} runs were made by method {method}, and this version's is {METHOD}. "
            f"They are kept in {aside}, and will be done again."
        )
