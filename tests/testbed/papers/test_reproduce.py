import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import cli

from testbed.papers import claims
from testbed.papers.claims import FAILS, HOLDS, IN_PART
from testbed.papers.study import shipped_scenarios
from testbed.scenario.files import examples, read_scenario
from testbed.sweep.experiment import Experiment
from testbed.sweep.statistics import Estimate

SHRUNK = {
    r"(?m)^seeds = \d+": "seeds = 2",
    r"fat-tree,k=\d": "fat-tree,k=4",
    r"flows=\d+": "flows=2",
    r"\[2, 10, 100, 200\]": "[2, 100, 200]",
    r'"niagara,weights=local", "niagara,rules=suffix", ': "",
    r"bandwidths = .*": "bandwidths = [30, 40, 50, 60]",
    "time=60s": "time=4s",
    r"k = \[4, 6, 8, 10\]": "k = [2, 4]",
    "k = 16": "k = 4",
    "time = 200": "time = 20",
}


def test_the_rules_can_give_every_verdict():
    clear, doubtful, loss = Estimate(30, 25, 35), Estimate(30, -5, 50), Estimate(-20, -30, -10)
    assert [
        claims.gain(*each).verdict for each in [(clear, 35), (clear, 60), (doubtful, 30), (Estimate(30), 30)]
    ] == [HOLDS, IN_PART, FAILS, FAILS]
    cases = [(clear, 50, 45), (clear, 40, 45), (doubtful, 50, 45), (doubtful, 40, 45), (loss, 50, 45)]
    assert [claims.up_to(*each).verdict for each in cases] == [HOLDS, IN_PART, IN_PART, FAILS, FAILS]
    assert [claims.value(clear, paper).verdict for paper in (26, 50, 70)] == [HOLDS, IN_PART, FAILS]
    assert [claims.above(0, *each).verdict for each in [[clear], [clear, doubtful], [doubtful, loss]]] == [
        HOLDS,
        IN_PART,
        FAILS,
    ]
    assert [claims.below(0, each).verdict for each in (loss, doubtful)] == [HOLDS, FAILS]


@pytest.mark.parametrize("size", [None, "full", "virtual", "emulation"])
def test_every_shipped_scenario_is_valid(size):
    for name in examples():
        experiment = Experiment.of(*read_scenario(name, size))
        assert experiment.describe()["scenario"]["topo"]
        assert experiment.scenario(experiment.points()[-1]).policy


@pytest.mark.slow
def test_all_four_papers_on_shrunk_copies_of_their_scenarios():
    Path("r/scenarios").mkdir(parents=True)
    for path in shipped_scenarios().values():
        text = path.read_text()
        for pattern, replacement in SHRUNK.items():
            text = re.sub(pattern, replacement, text)
        Path("r/scenarios", path.name).write_text(text)
    answer = cli("reproduce --out r --jobs 1")
    assert answer.status == 0, answer.err
    table = pd.read_csv("r/claims.csv")
    assert list(table)[:9] == [
        "paper",
        "claim",
        "paper_value",
        "measured",
        "ci_low",
        "ci_high",
        "engine",
        "verdict",
        "why",
    ]
    assert set(table.paper) == {"namp", "adaptive-mlb", "mlb", "worst-fit"}
    assert set(table.verdict) == {HOLDS, IN_PART, FAILS}
    assert table.claim.is_unique
    assert table[["measured", "why"]].notna().all().all()
    # Verdicts come from the runs: these networks were shrunk, so they no longer have the paper's 992 groups.
    verdicts = table.set_index("claim").verdict
    assert (verdicts["All-to-all, k=4: flow groups"], verdicts["All-to-all, k=8: flow groups"]) == (
        HOLDS,
        FAILS,
    )
    written = {path: path.stat().st_mtime_ns for path in Path("r").glob("*/*/*.csv")}
    assert cli("reproduce worst-fit --out r").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("r/claims.csv"), table)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert cli("reproduce --full --out r").status == 2
