"""The manual's links lead somewhere, and its examples do what they say."""

import re
import subprocess
import sys

import pytest

import wavegrid
from tests.helpers.surroundings import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
REFERENCE = DOCS / "reference"


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_index_lists_every_page_and_the_readme_leads_to_it():
    pages = {page.relative_to(DOCS).as_posix() for page in PAGES[2:]} - {"README.md"}
    assert {page for page in pages if f"]({page})" not in prose(DOCS / "README.md")} == set()
    assert "](docs/README.md)" in prose(ROOT / "README.md")


def test_every_source_path_in_the_manual_exists():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    paths = set(re.findall(r"(?<=[` ])\w[\w/]*/(?:\w+\.py\b|(?=`))", text))
    assert {"estimator/estimator.py", "tests/released/"} <= paths
    roots = [ROOT, ROOT / "stream/wavegrid", ROOT / "deploy"]
    assert {path for path in paths if not any((root / path).exists() for root in roots)} == set()


@pytest.mark.slow
def test_the_first_tutorial_ends_with_a_live_map(tmp_path, monkeypatch):
    text = (DOCS / "tutorials/first-map.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"```sh\n(.*?)```", text, re.S):
        subprocess.run([sys.executable, "-m", *command.split()], check=True)
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.S)[1], names)
    assert names["newest"].status == "live"
    assert (tmp_path / "out/maps/anomalies.jsonl").read_text()


def test_the_python_example_gets_maps_in_under_ten_lines(capsys):
    example = re.search(r"```python\n(.*?)```", (REFERENCE / "python.md").read_text("utf-8"), re.S)
    assert len(example[1].splitlines()) < 10
    names = {}
    exec(example[1], names)
    printed = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert printed == [[f"{time_s}.0", "live"] for time_s in (5, 10, 15, 20, 25)]
    assert names["speed_map"].live_speed_kmh == pytest.approx([54] * 12, abs=0.5)


def test_every_public_name_can_be_imported_and_is_described():
    text = "".join((REFERENCE / name).read_text("utf-8") for name in ("python.md", "client.md"))
    for name in wavegrid.__all__:
        assert getattr(wavegrid, name).__name__ == name
        assert re.search(rf"`(wavegrid\.)?{name}\b", text), name
