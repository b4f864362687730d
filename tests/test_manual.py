"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from ebitscan.cli import main
from ebitscan.cli.entry import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(page):
    """The arguments of each ``ebitscan`` line in the page's shell examples."""
    text = "".join(blocks(page, "sh|console")).replace("\\\n", " ")
    lines = re.findall(r"^(?:\$ )?ebitscan ([a-z]+\b[^&|>\n]*)", text, re.M)
    return [shlex.split(line, comments=True) for line in lines]


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "tutorial.md"
    exec("".join(blocks(page, "python")), {})
    assert [main(arguments) for arguments in commands(page)] == [0, 0, 0]
    assert "estimate" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_resolve(page):
    for arguments in commands(page):
        assert build_parser().parse_args(arguments).execute
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.M)
            slugs = [
                re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles
            ]
            assert anchor in slugs


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_api_page_lists_every_public_name():
    import ebitscan
    from ebitscan import callbacks, devices, plans, store

    text = (ROOT / "docs" / "api.md").read_text()
    modules = (ebitscan, callbacks, devices, plans, store)
    names = {name for module in modules for name in module.__all__}
    assert {name for name in names if f"`{name}" not in text} == set()
