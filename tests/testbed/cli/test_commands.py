import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, cli, model, write

import testbed

MODEL = "run --engine model"


def test_a_run_writes_the_documented_files():
    meta = cli(
        f"{MODEL} --topo fat-tree,rate=1G..10G --traffic all-to-all,flows=1 --policy wcmp --out r --json"
    ).json()
    assert {key: meta[key] for key in meta if key != "folder"} == json.loads(Path("r/run.json").read_text())
    assert (meta["format"], meta["engine"], meta["status"], meta["fidelity"]["verdict"]) == (
        1,
        "model",
        "complete",
        "ok",
    )
    assert meta["scenario"]["topo"] == "fat-tree,rate=1G..10G,host_rate=10G,delay=0s,queue=100,k=4"
    assert meta["scenario"]["policy"] == "wcmp,weights=max-flow"
    for name, header in {
        "flows": "flow,group,src,dst,bytes,start_s,end_s,throughput_mbps,hops,path,retransmits,status",
        "groups": "group,src_switch,dst_switch,flows,bytes,fgt_s",
        "links": "a,b,rate_mbps,bytes,utilization,drops",
    }.items():
        assert Path(f"r/{name}.csv").read_text().startswith(header)
    run = testbed.load("r")
    assert run.flows.hops.value_counts().to_dict() == {6: 192, 4: 32, 2: 16}
    assert run.flows.group.isna().sum() == 16
    assert run.summary["fgt_p80_s"] == pytest.approx(run.groups.fgt_s.quantile(0.8))
    html = Path("r/report.html").read_text()
    assert all(source.startswith("data:") for source in re.findall(r'src="([^"]*)"', html))
    assert Path("r/figures/fgt.pdf").read_bytes().startswith(b"%PDF")


def test_flags_override_the_file_and_results_are_never_overwritten_silently():
    write("s.toml", 'engine = "model"\npolicy = "namp"\nseed = 7\n')
    assert cli("run s.toml --seed 8 --out r --json").json()["scenario"]["seed"] == 8
    write("r/notes.txt", "mine")
    assert cli("run s.toml --out r").status == 2
    assert testbed.load("r").meta["scenario"]["seed"] == 8
    assert cli("run s.toml --out r --overwrite --json").json()["scenario"]["seed"] == 7
    assert Path("r/notes.txt").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run --policy nmap", "did you mean 'namp'"),
        ("run --topo fat-tree,kk=4", "did you mean 'k'"),
        ("run --topo fat-tree,k=5", "even k"),
        ("topo fat-tree,k=1000", "the limit is 20,000"),
        ("traffic all-to-all,flows=999999", "the limit is 5,000,000"),
        ("run --topo fat-tree,rate=10G..1G", "runs backwards"),
        ("run --topo nothing.csv", "cannot read nothing.csv"),
        ("run --traffic stride,step=16", "send to itself"),
        ("run --engine ns3", "choose from emulation, virtual, model"),
        ("run --rto-min soon", "is not a time"),
        ("compare --engine model --policy ecmp --policy namp --precision 5", "5% or 0.05"),
        ("compare --engine model --precision 5%", "needs two policies"),
        ("compare --engine model --metric fgt_p8_s", "did you mean 'fgt_p80_s'"),
        ("compare --engine model --traffic stride --metric fgt_max_s", "needs sized flows"),
        ("run --scale fast", "neither auto nor a number"),
        ("run --scale 1e8", "too little for TCP"),
        ("run --fail e1:c1@1s", "e1 is linked to a1, a2"),
        ("run --fail e1:a1", "A:B@TIME"),
        ("run --sender iperf3", "cannot time sized flows"),
        ("run --tabel-size 4", "--table-size"),
        ("plan --policy hedera", "no plan"),
        ("compare --engine model --vary gama=1,2 --policy mlb", "did you mean 'gamma'"),
        ("compare --engine model --vary k=4,5", "even k"),
        ("compare --engine model --policy spf --policy spf", "given twice"),
        ("report .", "holds no run"),
        ("reproduce nampp", "did you mean 'namp'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_writes_nothing(line, cause):
    answer = cli(line)
    assert (answer.status, answer.out, answer.err.count("\n")) == (2, "", 1)
    assert cause in answer.err
    assert not list(Path().iterdir())


def test_flows_that_do_not_finish_give_status_1():
    answer = cli(f"{MODEL} --fail h1:e1@1ms --out r")
    assert answer.status == 1
    assert "50 no-path" in answer.err
    assert "50 no-path" in Path("r/report.html").read_text()


def test_what_a_policy_prints_stays_out_of_the_json():
    write(
        "mine.py",
        "print('loading')\n" + (ROOT / "examples/least_loaded.py").read_text() + "        print('ended')\n",
    )
    answer = cli(f"{MODEL} --custom mine.py --policy least-loaded --json")
    assert answer.json()["status"] == "complete"
    assert "ended" in answer.err


def test_names_from_files_stay_plain_text():
    write("net.csv", "a,b,rate\n<script>x</script>,=1+1,1\n=1+1,$\\bad$,1\n$\\bad$,NA,1\n")
    model(topo="net.csv", traffic="all-to-all,flows=1", out="r")
    assert "<script>" not in Path("r/report.html").read_text()
    for table in Path("r").glob("*.csv"):
        assert not re.search(r'(^|,)"?[=+@]', table.read_text(), re.MULTILINE)
    assert "NA" in set(testbed.load("r").links.a)


def test_list_names_every_parameter():
    offer = cli("list --json").json()
    assert offer["policies"]["mlb"]["parameters"]["gamma"] == "32"
    assert "fat-tree" in cli("list").out


def test_help_imports_nothing_heavy():
    code = (
        "import sys, testbed.cli; print({'numpy', 'pandas', 'pydantic', 'matplotlib', 'rich'} & "
        "set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_model_runs_without_mininet_or_os_ken():
    code = (
        "import sys, testbed; testbed.run(engine='model', policy='namp'); print({'mininet', 'os_ken'} "
        "& set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
