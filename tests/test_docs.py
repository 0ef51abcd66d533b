"""Runs the code in the manual. A number after a print's `#` must begin what it prints."""

import importlib.util
import inspect
import os
import re
import subprocess
import sys

import pytest
from models import ROOT

import spectral_gmam as sg

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DEDALUS = os.environ.get("REQUIRE_DEDALUS") or importlib.util.find_spec("dedalus")


def blocks(page):
    found = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    return [block for block in found if DEDALUS or "import dedalus" not in block]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_runs_and_prints_what_the_page_says(page, tmp_path):
    code = "\n".join(blocks(page))
    (tmp_path / "page.py").write_text(code)
    # Dedalus prints a warning unless threads are off.
    environment = os.environ | {"MPLBACKEND": "agg", "OMP_NUM_THREADS": "1"}
    options = {"cwd": tmp_path, "env": environment, "text": True}
    printed = subprocess.check_output([sys.executable, "page.py"], **options).splitlines()
    for line, claim in zip(printed, re.findall(r"print\(.*\)  # (.*)", code), strict=True):
        assert line.startswith(claim)


def test_the_numbers_in_the_tutorial_s_prose_are_those_that_its_code_prints():
    text = (ROOT / "docs/tutorial.md").read_text()
    quoted = re.search(r"The prediction is (\d+), and the samples take (\d+)", text).groups()
    assert all(f")  # {number}\n" in text for number in quoted)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r'(?:\]\(|src=")([\w./-]+\.\w+)#?([\w-]*)', page.read_text()):
        target = page.parent / file
        assert target.exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in target.read_text().lower()


@pytest.mark.parametrize("name", sg.__all__)
def test_the_reference_lists_every_name_and_signature(name):
    thing = getattr(sg, name)
    if inspect.isfunction(thing):
        bare = [p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values()]
        name += str(inspect.Signature(bare))
    assert f"`{name}`" in (ROOT / "docs/api.md").read_text()
