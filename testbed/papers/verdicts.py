"""The rules that turn measurements into a verdict. Each asks where a whole 95% interval lies."""

import math
from typing import NamedTuple

from testbed.sweep.statistics import Estimate

HOLDS, IN_PART, FAILS = "holds", "holds in part", "does not hold"
INCONCLUSIVE, NOT_TESTABLE = "inconclusive", "not testable"
CLOSE = 0.2
_MARGIN_OF_FIGURE, _MARGIN_OF_LIMIT = 0.1, 0.025  # how narrow an open claim's interval should become
RULES = {
    "gain": (
        "Holds from 80% of the paper's gain on. In part if it is less, but above zero. "
        "Fails only if it is neither, and shown to be under 20% of the paper's."
    ),
    "up to": (
        "As a gain, but of the best among the paper's settings, taken seed by seed and then averaged. "
        "In part if it is less, but the mean over the settings is above zero."
    ),
    "value": "Holds within 20% of the paper's value. In part if beyond that, but within a factor of 2.",
    "above, below": "Holds on the claimed side of the limit in every setting. In part if in only some.",
    INCONCLUSIVE: "The interval allows two of these verdicts.",
    NOT_TESTABLE: "The paper does not give what the test needs, or no policy could differ there.",
}


class Judgement(NamedTuple):
    rule: str
    measured: Estimate
    verdict: str
    shortfall: float = 0.0  # the interval's width over the wanted one, while the verdict is open
    caveat: str = ""

    def untestable(self, because: str) -> "Judgement":
        return self._replace(verdict=NOT_TESTABLE, shortfall=0.0, caveat=because)

    def excused(self, applies: bool, because: str) -> "Judgement":
        """For what would make a failure no fault of the claim."""
        return self.untestable(because) if applies and self.verdict in (FAILS, INCONCLUSIVE) else self


def _judged(
    rule: str, measured: Estimate, low: float, high: float, margin: float, in_part: bool
) -> Judgement:
    """The claim holds between `low` and `high`."""
    if low < measured.low and measured.high < high:
        return Judgement(rule, measured, HOLDS)
    if measured.high < low or high < measured.low:
        return Judgement(rule, measured, IN_PART if in_part else FAILS)
    width = measured.high - measured.low
    return Judgement(rule, measured, INCONCLUSIVE, width / 2 / margin if width > 0 and margin else 0.0)


def gain(measured: Estimate, paper: float) -> Judgement:
    return up_to(measured, measured, paper)._replace(rule="gain")


def up_to(best: Estimate, mean: Estimate, paper: float) -> Judgement:
    """`best` is a mean over seeds too, so more seeds narrow it and cannot raise it."""
    margin = _MARGIN_OF_FIGURE * paper
    judged = _judged("up to", best, (1 - CLOSE) * paper, math.inf, margin, mean.low > 0)
    if judged.verdict == FAILS and mean.high > CLOSE * paper:  # too few seeds are no evidence against a gain
        caveat = "The gain is less than the paper's; whether there is one is open."
        return judged._replace(
            verdict=INCONCLUSIVE, shortfall=(mean.high - mean.low) / 2 / margin, caveat=caveat
        )
    return judged


def value(measured: Estimate, paper: float) -> Judgement:
    in_reach = paper / 2 <= measured.low and measured.high <= 2 * paper
    ends = (1 - CLOSE) * paper, (1 + CLOSE) * paper
    return _judged("value", measured, *ends, _MARGIN_OF_FIGURE * paper, in_reach)


def _in_every(settings: tuple[Estimate, ...], shown: Estimate, low: float, high: float) -> Judgement:
    limit = abs(low if high == math.inf else high)
    each = [
        _judged("above, below", s, low, high, _MARGIN_OF_LIMIT * max(limit, abs(s.value)), False)
        for s in settings
    ]
    found = {judgement.verdict for judgement in each}
    verdict = IN_PART if {HOLDS, FAILS} <= found else INCONCLUSIVE if len(found) > 1 else each[0].verdict
    shortfall = max(judgement.shortfall for judgement in each) if verdict == INCONCLUSIVE else 0.0
    if verdict == INCONCLUSIVE:
        shown = next(judgement.measured for judgement in each if judgement.verdict == INCONCLUSIVE)
    return Judgement("above, below", shown, verdict, shortfall)


def above(limit: float, *settings: Estimate) -> Judgement:
    """The least favourable setting is the one shown, or one that leaves the verdict open."""
    return _in_every(settings, min(settings), limit, math.inf)


def below(limit: float, *settings: Estimate) -> Judgement:
    return _in_every(settings, max(settings), -math.inf, limit)


def on_one_network(judgement: Judgement, single: Estimate, paper: float) -> Judgement:
    """For a figure of one network that was drawn at random. `single` is the range of one such draw."""
    because = "The paper's figure is of one unpublished network, and a single draw of ours could give it too."
    return judgement.excused(judgement.verdict == FAILS and single.low <= paper <= single.high, because)


def exact(amount: float) -> Estimate:
    """A figure that involves no chance."""
    return Estimate(amount, amount, amount)
