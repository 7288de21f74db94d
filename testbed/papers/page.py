"""The report of a reproduction: each paper's main claims first, and the single cells of its tables below."""

from dataclasses import replace

import pandas as pd

from testbed.papers import verdicts
from testbed.papers.claims import Findings
from testbed.report.page import Marked, Page, Section, Table, with_interval

_TONES = {
    verdicts.HOLDS: "good",
    verdicts.IN_PART: "mixed",
    verdicts.FAILS: "bad",
    verdicts.INCONCLUSIVE: "quiet",
    verdicts.NOT_TESTABLE: "quiet",
}


def claims_table(table: pd.DataFrame, with_why: bool = True) -> Table:
    rows = [
        [
            row.claim if with_why else f"{row.paper}: {row.claim}",
            Marked(
                row.verdict.replace(" ", "\N{NO-BREAK SPACE}") if with_why else row.verdict,
                _TONES[row.verdict],
            ),
            row.paper_value,
            with_interval(row.measured, row.ci_low, row.ci_high),
            row.turns_on,
            *([row.why, row.engine] if with_why else []),
        ]
        for row in table.itertuples()
    ]
    header = ["claim", "verdict", "paper", "measured [95% interval]", "under other assumptions"]
    return Table([*header, *(["why", "engine"] if with_why else [])], rows)


def verdict_counts(table: pd.DataFrame) -> str:
    counts = table.verdict.value_counts()
    return ", ".join(f"{counts[verdict]} × {verdict}" for verdict in _TONES if verdict in counts)


def papers_page(found: list[Findings], table: pd.DataFrame, subtitle: str, warnings: list[str]) -> Page:
    leads, details = [], []
    for findings in found:
        own, drawn = table[table.paper == findings.paper], findings.draw()
        pictures = [p for section in drawn for p in section.pictures if p.name in findings.lead_pictures]
        leads.append(Section(findings.title, tables=[claims_table(own[own.main])], pictures=pictures))
        caption = (
            f"Its other claims, most of them single cells of its figures: {verdict_counts(own[~own.main])}"
        )
        others = replace(claims_table(own[~own.main]), caption=caption, folded=True)
        details += [Section(f"In detail. {findings.title}", tables=[others]), *drawn]
        details.append(Section("Assumptions, where the paper is silent", findings.assumptions, level=3))
    rules = Table(["rule", "meaning"], list(verdicts.RULES.items()), "claims.csv names each claim's rule")
    sections = [*leads, Section("How verdicts are reached", tables=[rules]), *details]
    return Page("The papers' main claims", subtitle, sections, warnings)
