import os
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@cache
def emulation_problem():
    from testbed.cli.doctor import check_emulation

    found = check_emulation()
    return None if found["ok"] else found["detail"]


@cache
def virtual_problem():
    from testbed.cli.doctor import check_virtual
    from testbed.virtual.kernel import built_kernel

    found = check_virtual()
    if not found["ok"]:
        return found["detail"]
    return None if built_kernel() else "its kernel is not built; run `make virtual`"


def pytest_runtest_setup(item):
    if item.get_closest_marker("emulation") and (problem := emulation_problem()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no emulation: {problem}")
    if item.get_closest_marker("virtual") and (problem := virtual_problem()):
        pytest.skip(f"no virtual engine: {problem}")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
