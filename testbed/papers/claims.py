"""A paper's claims, each with its verdict and what that rests on."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from testbed.papers.verdicts import FAILS, HOLDS, Judgement
from testbed.report.page import Section, number
from testbed.sweep.statistics import Estimate


def shown(estimate: Estimate, unit: str = "") -> str:
    return f"{number(estimate.value)}{unit} [{number(estimate.low)}, {number(estimate.high)}]"


@dataclass
class Findings:
    """What one paper's experiments gave."""

    paper: str
    title: str
    engine: str
    assumptions: list[str]
    lead_pictures: tuple[str, ...]  # by name, those that go with the main claims
    rows: list[dict[str, object]] = field(default_factory=list)
    shortfalls: dict[str, float] = field(default_factory=dict)  # by experiment, the worst of its open claims
    draw: Callable[[], list[Section]] = list
    experiments: tuple[str, ...] = ()

    def resting_on(self, *experiments: str) -> "Findings":
        """Adds to the same findings. A claim that stays open asks these experiments for more seeds."""
        return replace(self, experiments=experiments)

    def claim(
        self,
        text: str,
        paper_value: float | str,
        judgement: Judgement,
        why: str,
        engine: str | None = None,
        *,
        main: bool = False,
        varied: Mapping[str, Judgement] | None = None,
        paper_is_silent: bool = False,
    ) -> None:
        """`varied` holds the same test under other assumptions. `main` is for the paper's headlines."""
        others = {name: each for name, each in (varied or {}).items() if not math.isnan(each.measured.value)}
        verdicts = {judgement.verdict, *(each.verdict for each in others.values())}
        if (
            paper_is_silent
            and FAILS in verdicts
            and len(verdicts) > 1
            and judgement.verdict in (FAILS, HOLDS)
        ):
            judgement = judgement.untestable("The verdict turns on something that the paper does not give.")
        for name in self.experiments:
            self.shortfalls[name] = max(self.shortfalls.get(name, 0.0), judgement.shortfall)
        measured = judgement.measured
        why = "No usable run." if math.isnan(measured.value) else why
        self.rows.append(
            {
                "paper": self.paper,
                "claim": text,
                "paper_value": paper_value,
                "measured": measured.value,
                "ci_low": measured.low,
                "ci_high": measured.high,
                "engine": engine or self.engine,
                "verdict": judgement.verdict,
                "why": f"{judgement.caveat} {why}".strip(),
                "best": measured.value if judgement.rule == "up to" else math.nan,
                "rule": judgement.rule,
                "main": main,
                "turns_on": " ".join(
                    f"{name}: {j.verdict}, {shown(j.measured)}." for name, j in others.items()
                ),
            }
        )
