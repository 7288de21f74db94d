"""`testbed report`: finds out what a folder holds, and draws its report again."""

from dataclasses import replace
from pathlib import Path

from inputs.errors import InputError
from testbed.report.comparison_page import comparison_page
from testbed.report.lead import Part, lead
from testbed.report.page import Marked, Page, Section, Table
from testbed.report.run_page import run_page
from testbed.store import folder as folders
from testbed.store.run import Run
from testbed.sweep.results import Results


def _holds_results(folder: Path) -> bool:
    return (folder / "run.json").exists() or (folder / "experiment.json").exists()


def _draw(folder: Path) -> tuple[Page, Results | None]:
    if (folder / "run.json").exists():
        page, results = run_page(Run.load(folder)), None
    else:
        results = Results.load(folder)
        if (results.runs.status == "missing").all():
            raise InputError(f"{folder} has no run in runs/, and none in runs.csv")
        # Only where a sweep was killed before it wrote them: a report changes no table.
        folders.write_files(
            folder, {k: data for k, data in results.files().items() if not (folder / k).exists()}
        )
        page = comparison_page(results)
    folders.write_files(folder, page.files())
    return page, results


def _linked_from_parent(table: Table, name: str) -> Table:
    rows = [
        [cell._replace(link=f"{name}/{cell.link}") if cell.link else cell for cell in row]
        for row in table.cells()
    ]
    return replace(table, rows=rows)


def _draw_collection(folder: Path, members: list[Path]) -> None:
    """Several comparisons or runs on one page: every answer first, then the details of each."""
    drawn = {member.name: _draw(member) for member in members}
    parts = [Part(name, results) for name, (_, results) in drawn.items() if results]
    parts.sort(key=lambda part: part.results.primary)  # so that they share the chart's axes
    details, warnings = [], []
    for name in dict.fromkeys([*(part.name for part in parts), *drawn]):
        page = drawn[name][0]
        warnings += [f"{name}: {warning}" for warning in page.warnings]
        link = Table([], [[Marked("This part on a page of its own", link=f"{name}/report.html")]])
        details.append(Section(name, [page.subtitle], [link], warnings=page.warnings))
        details += [
            replace(s, level=3, tables=[_linked_from_parent(table, name) for table in s.tables])
            for s in page.sections
        ]
    first = Page("Which routing policy to use" if parts else folder.resolve().name, "", [], warnings)
    first.lead = lead(parts) if parts else None
    folders.write_files(folder, first.files() | {"report.html": replace(first, sections=details).html()})


def redraw(folder: Path) -> Path:
    if _holds_results(folder):
        _draw(folder)
    elif members := sorted(filter(_holds_results, folders.visible_entries(folder))):
        _draw_collection(folder, members)
    else:
        raise InputError(
            f"{folder} holds no run or comparison" if folder.is_dir() else f"{folder} is not a folder"
        )
    return folder / "report.html"
