"""The rules, on made-up samples whose truth is known."""

import numpy as np
import pytest

from testbed.papers import verdicts
from testbed.papers.claims import Findings
from testbed.papers.verdicts import FAILS, HOLDS, IN_PART, INCONCLUSIVE, NOT_TESTABLE
from testbed.sweep.statistics import Estimate, mean_interval

CLEAR, DOUBTFUL, LOSS = Estimate(30, 28, 32), Estimate(30, -5, 50), Estimate(-20, -30, -10)
# Each rule, with the ranges in which its claim is true, and true in part.
RULES = {
    "gain": (lambda found: verdicts.gain(found, 50), (40, np.inf), (0, 40)),
    "value": (lambda found: verdicts.value(found, 50), (40, 60), (25, 100)),
    "above": (lambda found: verdicts.above(40, found), (40, np.inf), (0, 0)),
}


def test_every_verdict_can_be_given():
    gains = [(CLEAR, 33), (CLEAR, 60), (LOSS, 30), (DOUBTFUL, 30), (Estimate(30), 30)]
    assert [verdicts.gain(*each).verdict for each in gains] == [HOLDS, IN_PART, FAILS, *[INCONCLUSIVE] * 2]
    assert [verdicts.value(CLEAR, paper).verdict for paper in (30, 50, 70, 37)] == [
        HOLDS,
        IN_PART,
        FAILS,
        INCONCLUSIVE,
    ]
    sides = [[CLEAR], [CLEAR, LOSS], [LOSS], [CLEAR, DOUBTFUL], [Estimate(0, 0, 0)]]
    assert [verdicts.above(0, *each).verdict for each in sides] == [
        HOLDS,
        IN_PART,
        FAILS,
        *[INCONCLUSIVE] * 2,
    ]
    assert [verdicts.up_to(CLEAR, mean, 60).verdict for mean in (CLEAR, LOSS)] == [IN_PART, FAILS]
    failed = verdicts.gain(LOSS, 30)
    assert [verdicts.on_one_network(failed, one, 30).verdict for one in (DOUBTFUL, LOSS)] == [
        NOT_TESTABLE,
        FAILS,
    ]


def test_a_verdict_that_turns_on_what_the_paper_leaves_open_is_not_testable():
    findings, varied = Findings("p", "", "model", [], ()), {"If so": verdicts.above(0, CLEAR)}
    for silent in (True, False):
        findings.claim("c", "> 0", verdicts.above(0, LOSS), "", varied=varied, paper_is_silent=silent)
    assert [row["verdict"] for row in findings.rows] == [NOT_TESTABLE, FAILS]
    assert findings.rows[1]["turns_on"] == "If so: holds, 30 [28, 32]."


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("truth", [-0.1, 24.9, 39.9, 40.1, 50, 60.1])
def test_wrong_verdicts_are_rare_even_at_the_edges_and_with_a_second_look(rule, truth):
    judge, holds, in_part = RULES[rule]
    rng, wrong, trials = np.random.default_rng(1), 0, 1000
    for samples in rng.normal(truth, 12, (trials, 30)):
        judged = judge(mean_interval(samples[:5]))
        judged = judge(mean_interval(samples[: max(5, int(np.ceil(5 * judged.shortfall**2)))]))
        is_true = holds[0] < truth < holds[1]
        right = {HOLDS: is_true, FAILS: not is_true, IN_PART: not is_true and in_part[0] < truth < in_part[1]}
        wrong += not right.get(judged.verdict, True)
    print(wrong / trials)
    assert wrong / trials < 0.065  # 5%, and twice the error of this many trials
