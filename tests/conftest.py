import os
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

from testbed.engines.catalog import engine_named

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@cache
def problem_with(engine):
    ok, detail = engine_named(engine).readiness()
    return None if ok and "will be built" not in detail else detail


def pytest_runtest_setup(item):
    if item.get_closest_marker("emulation") and (problem := problem_with("emulation")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no emulation: {problem}")
    if item.get_closest_marker("virtual") and (problem := problem_with("virtual")):
        pytest.skip(f"no virtual engine: {problem}")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
