"""The manual's examples run, and its links lead somewhere."""

import os
import re
import runpy
import shlex
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest

from ebitscan.app.cli.entry import build_parser
from ebitscan.cli import main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
TUTORIAL = DOCS / "tutorial" / "first-bound.md"
# These take minutes. Other tests run their like.
ONLY_PARSED = ("ebitscan calibrate", "ebitscan run --bench calibrated.toml")

each_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)


def blocks(page):
    """The language and text of each example, with its bench time cut."""
    text = page.read_text("utf-8").replace("\\\n", " ")
    # The tutorial shows bounds, so those runs must still certify something.
    short = "100s" if page == TUTORIAL else "8s"
    text = re.sub(r'(?<=--time )5m|(?<=")[15]m(?=")', short, text).replace(
        '"1h"', '"8s"'
    )
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S)


def commands(language, text):
    """Each shell command of an example, and the output that is shown for it."""
    if language == "console":
        return re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.M)
    lines = text.splitlines() if language == "sh" else []
    return [(line, "") for line in lines if not line.startswith("#")]


def assert_shown(shown, printed):
    """The lines shown were printed, apart from their numbers."""

    def words(line):
        return re.sub(r"\b[0-9a-f]{8}\b|[\d.]+", "N", line).split()

    lines = [words(line) for line in printed.splitlines()]
    for line in shown.splitlines():
        assert line == "..." or words(line) in lines


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "cat":
        print(Path(*arguments).read_text())
    elif program == "python":
        assert Path(arguments[0]).is_file()  # test_recipes.py runs them
    elif program == "python3":
        assert line.startswith("python3 -m venv .venv")  # .ci/run does
    else:
        assert program == "ebitscan"
        if not line.startswith(ONLY_PARSED):
            assert main(arguments) == (line == "ebitscan check --bench rough"), line


@each_page
def test_examples_run_in_an_empty_folder(page, tmp_path, monkeypatch, capsys):
    names = {}

    def start_ipython(files, options):
        for file in files:
            names.update(runpy.run_path(str(file)))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ebitscan.app.facility.shell.start_ipython", start_ipython)
    for display in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(display, raising=False)
    printed = ""
    # The command puts the profile's settings in the environment.
    with mock.patch.dict(os.environ):
        for language, text in blocks(page):
            if text.startswith("# Needs "):
                continue
            if language == "python":
                exec(text, names)
                printed = capsys.readouterr().out
            elif language == "text" and printed:
                assert_shown(text, printed)
            for line, shown in commands(language, text):
                run_command(line)
                assert_shown(shown, capsys.readouterr().out)
    if page == TUTORIAL:
        assert "simulated.toml" in (tmp_path / "report.html").read_text("utf-8")


@each_page
def test_examples_that_cannot_run_here_parse(page):
    for language, text in blocks(page):
        if language == "python":
            compile(text, page.name, "exec")
        for line, _ in commands(language, text):
            program, *arguments = shlex.split(line, comments=True)
            if program == "ebitscan":
                assert build_parser().parse_args(arguments).execute


@each_page
def test_links_resolve_and_pictures_have_captions(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8").lower(), re.M)
            slugs = [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]
            assert anchor in slugs
    assert re.findall(r"^!\[.*\n(?!\n\*)", text, re.M) == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [path for path in paths if f"({path})" not in readme] == []


def test_the_api_page_lists_every_public_name():
    text = (DOCS / "reference" / "api.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| `(ebitscan[\w.]*)` \| (.*)", text, re.M))
    assert {"ebitscan", "ebitscan.plans", "ebitscan.callbacks"} < set(rows)
    for module, names in rows.items():
        assert set(re.findall(r"\w+", names)) == set(import_module(module).__all__)
