"""Our topologies for stock Mininet: `mn --custom topos/stock.py --topo fat-tree,k=4 --link tc`.

`mn` runs on the system's Python, which lacks our dependencies. So this file asks the `testbed` command for a
link list, and imports nothing but Mininet and the standard library.
"""

import csv
import inspect
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from mininet.topo import Topo

_RATES = {"G": 1e3, "M": 1.0, "K": 1e-3, "bps": 1e-6}


def _testbed() -> str:
    here = Path(inspect.getfile(_testbed)).resolve()  # `mn` executes this file without setting __file__
    near = [folder / place / "testbed" for folder in here.parents for place in (".venv/bin", "bin")]
    found = os.environ.get("TESTBED") or next(
        (str(path) for path in near if path.is_file()), shutil.which("testbed")
    )
    return found or sys.exit("cannot find the testbed command; set TESTBED to its path")


def _megabits(text: str) -> float:
    return next(
        float(text.removesuffix(unit)) * factor for unit, factor in _RATES.items() if text.endswith(unit)
    )


def build(name: str, *positional: object, seed: int = 1, scale: float = 1, **keys: object) -> Topo:
    """Ids and ports are those that `testbed controller --topo` expects. `scale` divides the rates."""
    if positional:
        sys.exit(f"write the parameters of {name} as key=value")
    if "mtu" in keys:
        sys.exit("Mininet's links take no mtu")
    spec = ",".join([name, *(f"{key}={value}" for key, value in keys.items())])
    with tempfile.TemporaryDirectory() as folder:
        exported = subprocess.run(
            [_testbed(), "topo", spec, "--seed", str(seed), "--out", f"{folder}/links.csv"],
            capture_output=True,
            text=True,
        )
        if exported.returncode:
            sys.exit(exported.stderr.strip())
        rows = list(csv.DictReader(Path(folder, "links.csv").read_text(encoding="utf-8").splitlines()))
    topo = Topo()
    names = {row[end] for row in rows for end in "ab"}
    tiers = "elacs"  # the order in which the families list their switches
    switches = sorted(
        (node for node in names if node[0] != "h"), key=lambda node: (tiers.index(node[0]), int(node[1:]))
    )
    for number, switch in enumerate(switches, 1):
        topo.addSwitch(switch, dpid=f"{number:016x}")
    for host in sorted(names - set(switches), key=lambda node: int(node[1:])):
        topo.addHost(host)
    for row in rows:
        shape: dict[str, object] = {"delay": row["delay"]} if row["delay"] != "0s" or "jitter" in row else {}
        shape |= {"jitter": row["jitter"]} if "jitter" in row else {}
        shape |= {"loss": float(row["loss"].rstrip("%"))} if "loss" in row else {}
        topo.addLink(row["a"], row["b"], bw=_megabits(row["rate"]) / scale, **shape)
    return topo


topos = {
    name: partial(build, name)
    for name in ("fat-tree", "hypercube", "leaf-spine", "waxman", "jellyfish", "xpander")
}
