import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import all_gone, cli, start, wait_for, write
from scipy import stats

import testbed

BASE = (
    "compare --engine model --topo fat-tree,rate=1G..10G --traffic all-to-all,flows=2 --policy ecmp "
    "--policy namp --no-report"
)


def finished(folder):
    return [path for path in Path(folder, "runs").glob("*") if not path.name.startswith(".")]


def test_ratios_are_paired_with_t_intervals_and_ties_are_called_so():
    answer = cli(f"{BASE} --policy spf --seeds 6 --out c")
    runs, comparison = testbed.load_comparison("c")
    by_policy = runs.pivot(index="seed", columns="policy", values="fgt_p80_s")
    expected = np.exp(stats.ttest_rel(np.log(by_policy.namp), np.log(by_policy.ecmp)).confidence_interval())
    rows = comparison.set_index(["policy", "metric"])
    assert list(rows.loc["namp", "fgt_p80_s"][["ci_low", "ci_high"]]) == pytest.approx(expected)
    assert rows.verdict["spf", "fgt_p80_s"] == "worse"
    assert rows.verdict["spf", "hops_mean"] == "not significant"
    assert "worse" in answer.out


def test_vary_reaches_scenario_and_spec_keys():
    line = (
        "compare --engine model --policy ecmp --policy mlb --vary k=2,4 --vary gamma=40,80 --vary "
        "flows=3 --seeds 2 --out c"
    )
    assert len(cli(f"{line} --json").json()["runs"]) == 16
    runs = pd.read_csv("c/runs.csv")
    assert list(runs)[:6] == ["policy", "seed", "k", "gamma", "traffic.flows", "flows"]
    scenario = testbed.load(Path("c", runs.folder.iloc[-1])).meta["scenario"]
    assert "k=4" in scenario["topo"]
    assert "gamma=80" in scenario["policy"]
    assert set(runs.flows) == {3}
    assert Path("c/figures/vary-k.pdf").exists()


def test_more_seeds_extend_a_folder_but_another_experiment_is_refused():
    write("flows.csv", "src,dst,size\nh1,h16,1MB\n")
    line = "compare --engine model --traffic flows.csv --no-report --out c --seeds"
    assert cli(f"{line} 2").status == 0
    assert "2 of 3 runs are already" in cli(f"{line} 3").err
    assert "table_size is 4000" in cli(f"{line} 3 --table-size 5").err
    write("flows.csv", "src,dst,size\nh1,h16,2MB\n")
    answer = cli(f"{line} 3")
    assert answer.status == 2
    assert "its file has changed" in answer.err


def test_suspect_runs_are_left_out_and_said_so():
    assert cli(f"{BASE} --seeds 3 --out c").status == 0
    path = Path("c/runs/namp_seed2/run.json")
    path.write_text(
        json.dumps(
            json.loads(path.read_text()) | {"fidelity": {"verdict": "suspect", "reasons": ["stalled"]}}
        )
    )
    answer = cli(f"{BASE} --seeds 3 --out c --strict")
    assert answer.status == 3
    assert "1 of 6 runs are suspect and are left out" in answer.err
    assert set(pd.read_csv("c/comparison.csv").pairs) == {2}
    assert "averaged in" in cli(f"{BASE} --seeds 3 --out c --include-suspect").err
    assert set(pd.read_csv("c/comparison.csv").pairs) == {3}


def test_one_failed_run_does_not_sink_the_rest_and_is_tried_again():
    write(
        "mine.py",
        "import os\nfrom testbed import PathPolicy\nclass Shaky(PathPolicy):\n    def route(self, flow):\n"
        "        assert os.path.exists('mended'), 'not today'\n"
        "        return next(self.network.shortest_paths(flow.src_switch, flow.dst_switch))\n",
    )
    line = "compare --engine model --custom mine.py --policy shaky --policy ecmp --out c"
    assert cli(line).status == 1
    runs = pd.read_csv("c/runs.csv")
    assert list(runs.status) == ["failed", "complete"]
    assert "not today" in runs.error[0]
    write("mended", "")
    assert cli(line).status == 0


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_leaves_no_worker_and_resumes(how):
    line = f"{BASE} --seeds 25 --out c"
    process = start(f"{line} --jobs 2")
    wait_for(lambda: len(finished("c")) >= 3)
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(how)
    assert process.wait(60) == (130 if how == signal.SIGINT else -9)
    wait_for(lambda: all_gone(workers))
    kept = {path: (path / "run.json").stat().st_mtime_ns for path in finished("c")}
    assert len(kept) < 50
    assert cli(f"{line} --jobs 1").status == 0
    assert len(finished("c")) == 50
    assert all((path / "run.json").stat().st_mtime_ns == written for path, written in kept.items())


def test_a_cluster_that_loses_a_worker_gives_the_serial_result():
    def dask(*arguments):
        # The workers' folder lacks the scenario's files.
        Path("elsewhere").mkdir(exist_ok=True)
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        return subprocess.Popen(
            command, cwd="elsewhere", stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    cli("topo fat-tree,rate=1G..10G --out net.csv")
    line = f"{BASE} --topo net.csv --seeds 20"
    processes = [dask("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")]
    try:
        found = wait_for(
            lambda: Path("elsewhere/scheduler.json").exists() and Path("elsewhere/scheduler.json").read_text()
        )
        address = json.loads(found)["address"]
        processes += [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        processes.append(start(f"{line} --scheduler {address} --out cluster"))
        wait_for(lambda: len(finished("cluster")) >= 6)
        processes[1].kill()
        assert len(finished("cluster")) < 40
        assert processes[-1].wait(240) == 0
    finally:
        for process in processes:
            process.kill()
            process.communicate()
    assert cli(f"{line} --jobs 1 --out serial").status == 0
    assert Path("cluster/runs.csv").read_text() == Path("serial/runs.csv").read_text()
