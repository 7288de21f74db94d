"""Runs the papers' experiments, and writes the verdicts from what is stored."""

import json
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from inputs.errors import InputError, unknown
from testbed.engines.catalog import engine_named
from testbed.engines.watcher import Watcher
from testbed.papers import claims
from testbed.papers.study import Study
from testbed.report.page import Marked, Page, Section, Table, number, with_interval
from testbed.store import folder as folders
from testbed.store.csvfile import to_csv
from testbed.store.documents import FORMAT, read_json
from testbed.sweep.results import Results
from testbed.sweep.workers import Workers

# Each folder's `paper` has run(study, watcher, workers) and judge(study).
PAPERS = {"namp": "namp", "adaptive-mlb": "adaptive_mlb", "mlb": "mlb", "worst-fit": "worst_fit"}
TCP_PAPERS = ("namp", "adaptive-mlb")
_TONES = {claims.HOLDS: "good", claims.IN_PART: "mixed", claims.FAILS: "bad"}


def _module(paper: str) -> ModuleType:
    return import_module(f"testbed.papers.{PAPERS[paper]}.paper")


def claims_table(table: pd.DataFrame, with_why: bool = True) -> Table:
    rows = [
        [
            row.claim if with_why else f"{row.paper}: {row.claim}",
            row.paper_value,
            with_interval(row.measured, row.ci_low, row.ci_high)
            + ("" if pd.isna(row.best) else f", best {number(row.best)}"),
            Marked(row.verdict, _TONES[row.verdict]),
            *([row.engine, row.why] if with_why else []),
        ]
        for row in table.itertuples()
    ]
    return Table(
        ["claim", "paper", "measured [95% interval]", "verdict", *(["engine", "why"] if with_why else [])],
        rows,
    )


def write_verdicts(folder: Path) -> tuple[pd.DataFrame, list[str]]:
    """Returns the claims, and a warning for each kind of run that was left out."""
    stored = read_json(folder / "reproduction.json")
    study = Study(folder, stored["size"], stored["engine"])
    found = [_module(paper).judge(study) for paper in PAPERS if paper in stored["papers"]]
    if not found:
        raise InputError(f"no paper in {folder} is finished; run `testbed reproduce` again")
    table = pd.DataFrame([row for findings in found for row in findings.rows])
    sweeps = sorted(
        path.parent
        for path in folder.glob("*/experiment.json")
        if path.parent.name.startswith(tuple(stored["papers"]))
    )
    warnings = [f"{sweep.name}: {warning}" for sweep in sweeps for warning in Results.load(sweep).warnings()]
    counts = [
        [f.title, *(sum(row["verdict"] == verdict for row in f.rows) for verdict in _TONES)] for f in found
    ]
    rules = Table(
        ["rule", "meaning"],
        list(claims.RULES.items()),
        "How verdicts are computed; claims.csv names each claim's rule",
    )
    sections = [Section("Verdicts", tables=[Table(["paper", *_TONES], counts), rules])]
    for findings in found:
        sections.append(Section(findings.title))
        sections += findings.sections
        sections.append(
            Section("Claims", tables=[claims_table(table[table.paper == findings.paper])], level=3)
        )
        sections.append(Section("Assumptions, where the paper is silent", findings.assumptions, level=3))
    page = Page(
        "The papers, claim by claim",
        f"size: {study.size} · engine of the TCP papers: {study.engine}",
        sections,
        warnings,
    )
    folders.write_files(folder, {"claims.csv": to_csv(table), **page.files()})
    return table, warnings


def reproduce_papers(
    name: str | None, full: bool, engine: str, folder: Path, watcher: Watcher, workers: Workers
) -> tuple[pd.DataFrame, list[str]]:
    if name is not None and name not in PAPERS:
        raise unknown("paper", name, PAPERS)
    real_tcp = engine_named(engine).real_tcp
    if real_tcp and name not in (None, *TCP_PAPERS):
        raise InputError(f"{name} runs on the packet simulator; --engine is for {' and '.join(TCP_PAPERS)}")
    study = Study(folder, "full" if full else engine if real_tcp else "default", engine)
    state: dict[str, Any] = {"format": FORMAT, "size": study.size, "engine": engine, "papers": []}
    with folders.claimed(folder):
        if (folder / "reproduction.json").exists():
            stored = read_json(folder / "reproduction.json")
            if (stored["size"], stored["engine"]) != (study.size, engine):
                raise InputError(
                    f"{folder} holds size {stored['size']} on the {stored['engine']} engine; name "
                    "another folder with --out"
                )
            state = stored
        elif any(entry.name != "scenarios" for entry in folders.visible_entries(folder)):
            raise InputError(
                f"{folder} holds something other than a reproduction; name another folder with --out"
            )
        folders.write_files(folder, {"reproduction.json": json.dumps(state).encode()})
        for paper in [name] if name else TCP_PAPERS if real_tcp else PAPERS:
            _module(paper).run(study, watcher, workers)
            state["papers"] = sorted({*state["papers"], paper})
            folders.write_files(folder, {"reproduction.json": json.dumps(state).encode()})
        watcher.progress("writing the report", 1.0)
        return write_verdicts(folder)
