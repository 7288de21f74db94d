"""A claim of a paper, and the rules that turn measurements into its verdict."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from testbed.report.page import Section, number
from testbed.sweep.statistics import Estimate

HOLDS, IN_PART, FAILS = "holds", "holds in part", "does not hold"
CLOSE = 0.2
RULES = {
    "gain": (
        "Holds if the gain is significant and at least 80% of the paper's; in part if significant but "
        "smaller."
    ),
    "up to": (
        "Holds if the mean gain is significant and our best case reaches the paper's; in part if only "
        "one of the two is so, and the mean is no significant loss."
    ),
    "value": "Holds if our mean is within 20% of the paper's value; in part if within a factor of 2.",
    "above, below": (
        "Holds if the whole 95% interval is on the claimed side of the limit, in every setting tried; "
        "in part if in some."
    ),
}


class Judgement(NamedTuple):
    rule: str
    measured: Estimate
    verdict: str
    best: float = math.nan


def gain(measured: Estimate, paper: float) -> Judgement:
    significant = measured.low > 0
    return Judgement(
        "gain",
        measured,
        FAILS if not significant else HOLDS if measured.value >= (1 - CLOSE) * paper else IN_PART,
    )


def up_to(measured: Estimate, best: float, paper: float) -> Judgement:
    met = (measured.low > 0) + (best >= paper)
    return Judgement("up to", measured, FAILS if measured.high < 0 else (FAILS, IN_PART, HOLDS)[met], best)


def value(measured: Estimate, paper: float) -> Judgement:
    near, in_reach = (
        abs(measured.value - paper) <= CLOSE * abs(paper),
        paper / 2 <= measured.value <= 2 * paper,
    )
    return Judgement("value", measured, HOLDS if near else IN_PART if in_reach else FAILS)


def _on_side(shown: Estimate, sides: list[bool]) -> Judgement:
    return Judgement("above, below", shown, HOLDS if all(sides) else IN_PART if any(sides) else FAILS)


def above(limit: float, *settings: Estimate) -> Judgement:
    """The least favourable setting is the one shown."""
    return _on_side(min(settings), [each.low > limit for each in settings])


def below(limit: float, *settings: Estimate) -> Judgement:
    return _on_side(max(settings), [each.high < limit for each in settings])


def exact(amount: float) -> Estimate:
    """A figure that involves no chance."""
    return Estimate(amount, amount, amount)


def shown(estimate: Estimate, unit: str = "") -> str:
    return f"{number(estimate.value)}{unit} [{number(estimate.low)}, {number(estimate.high)}]"


@dataclass
class Findings:
    """What one paper's experiments gave."""

    paper: str
    title: str
    engine: str
    assumptions: list[str]
    rows: list[dict[str, object]] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)

    def claim(
        self, text: str, paper_value: float | str, judgement: Judgement, why: str, engine: str | None = None
    ) -> None:
        measured = judgement.measured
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
                "why": why
                if not math.isnan(measured.value)
                else "No usable run, so nothing supports the claim here.",
                "best": judgement.best,
                "rule": judgement.rule,
            }
        )
