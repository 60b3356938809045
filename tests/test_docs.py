"""The examples in the docs run, and print what the docs show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mechsolve.core import limits

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = r"\d+(?:\.\d+)?(?:e-\d+)?"
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


def assert_starts_alike(printed, shown):
    """Word for word, and number for number up to the rounding noise of the machine that printed them."""
    expected, found = (re.findall(f"{NUMBER}|[^\\s\\d]+", text) for text in (shown, printed))
    expected = [pytest.approx(float(t), rel=1e-5, abs=1e-6) if t[0].isdigit() else t for t in expected]
    assert [float(t) if t[0].isdigit() else t for t in found[: len(expected)]] == expected


def test_the_comparison_catches_stale_output():
    with pytest.raises(AssertionError):
        assert_starts_alike("buyer surplus 0.0833", "buyer surplus 0.0834")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "instances").symlink_to(ROOT / "instances")
    text = page.read_text("utf-8")
    for language, title, body in BLOCK.findall(text):
        if title:
            Path(title).write_text(body)
        elif language == "python":
            exec(body, {})
        elif language == "console":
            for step in body.split("$ ")[1:]:
                command, _, shown = step.partition("\n")
                printed = subprocess.run(command, shell=True, check=True, capture_output=True, text=True).stdout
                assert_starts_alike(printed, shown)
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((.*?)\)", text)):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


def test_every_make_target_in_the_docs_exists():
    named = {target for page in PAGES for target in re.findall(r"`make ([a-z_-]+)`", page.read_text("utf-8"))}
    assert len(named) > 10
    assert subprocess.run(["make", "--dry-run", *named], cwd=ROOT, capture_output=True).returncode == 0


def test_every_limit_is_documented():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    for name, size in vars(limits).items():
        if name.isupper():
            assert (f"{size // 10**6} MB" if name.endswith("BYTES") else f"{size:,}") in page, name
