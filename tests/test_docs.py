"""Runs the manual's examples, and follows its links."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT, cli

from controllers.catalog import POLICIES
from topos.catalog import FAMILIES
from traffic.catalog import PATTERNS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(sh|python|toml)\n(.*?)```", page.read_text(), re.DOTALL)


def as_case(page):
    emulates = any(re.search(r"testbed run (?!.*(--engine model|\.toml))", code) for _, code in blocks(page))
    return pytest.param(page, id=page.name, marks=[pytest.mark.emulation] * emulates)


@pytest.mark.parametrize("page", [as_case(page) for page in PAGES if blocks(page)])
@pytest.mark.slow
def test_examples(page):
    for kind, code in blocks(page):
        if saved_as := re.match(r"# (\S+\.(py|toml))\n", code):
            Path(saved_as[1]).write_text(code)
        elif kind == "python":
            exec(code, {})
        elif kind == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                answer = cli(arguments)
                assert (program, answer.status) == ("testbed", 0), answer.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_every_name_is_documented():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("scenarios.md", "policies.md"))
    assert [name for name in [*FAMILIES, *PATTERNS, *POLICIES] if f"`{name}" not in text] == []
