import os
import subprocess
import sys
import zipfile
from pathlib import Path

from helpers import ROOT


def test_the_wheel_has_every_file_and_works_outside_the_checkout():
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    (wheel,) = Path().glob("*.whl")
    zipfile.ZipFile(wheel).extractall("site")
    assert Path("site/testbed/virtual/kernel.config").exists()
    code = (
        "import testbed; print(testbed.__file__, testbed.run('link-failure', engine='model', out='r').status)"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": "site"}, text=True
    )
    assert printed.split() == [str(Path("site/testbed/__init__.py").resolve()), "complete"]
    assert Path("r/report.html").exists()


def test_a_package_registers_a_policy_by_entry_point():
    Path("site/ours-1.0.dist-info").mkdir(parents=True)
    Path("site/ours-1.0.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: ours\nVersion: 1.0\n")
    Path("site/ours-1.0.dist-info/entry_points.txt").write_text(
        "[testbed.policies]\nours = ours:LeastLoaded\n"
    )
    Path("site/ours.py").write_text((ROOT / "examples/least_loaded.py").read_text())
    code = "import testbed; print(testbed.run(engine='model', policy='ours').flows.path.nunique())"
    assert (
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": "site"}, text=True
        ).strip()
        == "4"
    )


def test_imports_point_one_way():
    allowed = {"topos": [], "traffic": ["topos"], "controllers": ["topos", "traffic"]}
    for package, below in allowed.items():
        for path in (ROOT / package).rglob("*.py"):
            imported = {
                line.split()[1].split(".")[0]
                for line in path.read_text().splitlines()
                if line.strip().startswith(("from ", "import "))
            }
            assert imported & {*allowed, "testbed"} <= {package, *below}, path
            if package == "controllers" and "openflow" not in path.parts:
                assert not imported & {"mininet", "os_ken", "time", "random"}, path
