"""One run, from a prepared case to its folder."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path

from testbed.case import Case
from testbed.faults import despite_fault
from testbed.store import folder as folders
from testbed.store.assemble import assemble
from testbed.store.run import Run, to_json
from testbed.watcher import Watcher
from topos.errors import InputError, RunError


def execute(case: Case, watcher: Watcher) -> Run:
    began = time.monotonic()
    if case.scenario.engine == "model":
        from testbed.model.engine import run_model

        outcome = run_model(case, lambda share: watcher.progress("modelling", share))
    else:
        from testbed.emulation.engine import run_emulation

        outcome = run_emulation(case, watcher)
    outcome.timing["engine_wall_s"] = time.monotonic() - began
    return assemble(case, outcome)


def check(case: Case) -> None:
    """Raise whatever bad input can be seen before anything starts."""
    case.check_policy()
    if case.scenario.engine != "model":
        from testbed.emulation.engine import check_case

        check_case(case)


def _save(run: Run, folder: Path) -> None:
    from testbed.report.run_page import run_page

    files = run.files()
    try:
        folders.write_files(folder, files)
        report = despite_fault("drawing the report", lambda: run_page(run).files(), run.meta["faults"])
        folders.write_files(folder, report or {"run.json": to_json(run.meta).encode()})
    except RunError as error:
        rescue = ""
        with suppress(OSError, RunError):
            elsewhere = Path(tempfile.mkdtemp(prefix="testbed-rescued-"))
            folders.hand_over(elsewhere)
            folders.write_files(elsewhere, files)
            rescue = f"; all its tables are in {elsewhere}"
        run.meta |= {"status": "incomplete", "error": f"{error}{rescue}"}
        with suppress(OSError):  # in place, since there is no room for a second copy
            (folder / "run.json").write_text(to_json(run.meta), encoding="utf-8")


def run_into(case: Case, folder: Path, watcher: Watcher, overwrite: bool = False) -> Run:
    with folders.claimed(folder):
        if folders.visible_entries(folder) and not overwrite:
            raise InputError(f"{folder} is not empty; name another folder with --out, or add --overwrite")
        try:
            with folders.space_reserved(folder, 64_000 + 200 * (len(case.flows) + len(case.topology.rates))):
                run = execute(case, watcher)
        except RunError as error:
            if error.log and not folders.visible_entries(folder):
                folders.write_files(folder, {"sandbox.log": error.log.encode()})
                error.args = (
                    (f"{error} (log: {folder / 'sandbox.log'})",) if "\n" not in str(error) else error.args
                )
            raise
        if (folder / "run.json").exists():
            folders.remove_run(folder)
        watcher.progress("writing the report", 1.0)
        _save(run, folder)
    return run
