"""Links in the manual, and the paths that it and the source name."""

import re

import pytest

from tests.manual.pages import PAGES, prose
from tests.support import ROOT

SOURCE_FOLDERS = {"mpc", "plant_sim", "tests", "deploy", "benchmarks", "docs"}
MADE_BY_THE_READER = {"mpc/planning/limits/group_share.py", "tests/planning/test_group_share.py"}


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page.read_text(encoding="utf-8")), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", prose(page.read_text(encoding="utf-8"))):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


def resolves(path, anchor):
    return path.exists() and (not anchor or anchor in anchors(path))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_resolves(page):
    assert [link for link, path, anchor in links(page) if not resolves(path, anchor)] == []


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) - {path for _, path, _ in links(PAGES[0])} == set()


def test_every_page_that_the_source_names_exists():
    files = [
        *(path for name in ("mpc", "plant_sim", "benchmarks") for path in (ROOT / name).rglob("*.py")),
        *(ROOT / "mpc").rglob("*.toml"),
        *(ROOT / "deploy").iterdir(),
        *(ROOT / name for name in ("config.toml", "Makefile", ".ci/run")),
    ]
    named = {
        (file.name, path, anchor)
        for file in files
        for path, anchor in re.findall(r"\b(docs/[\w/.-]*\w)(?:#([\w-]+))?", file.read_text(encoding="utf-8"))
    }
    assert named
    assert [entry for entry in named if not resolves(ROOT / entry[1], entry[2])] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_source_file_that_a_page_names_exists(page):
    named = re.findall(r"`([\w./-]*/[\w.-]*|\w+\.py)`", prose(page.read_text(encoding="utf-8")))
    paths = [path for path in named if path.endswith(".py") or path.split("/")[0] in SOURCE_FOLDERS]
    folders = [ROOT, ROOT / "docs/tutorial", *(ROOT / "mpc").glob("**")]
    missing = {path for path in paths if not any((folder / path).exists() for folder in folders)}
    assert missing - MADE_BY_THE_READER == set()
