"""The package is not on PyPI, so nothing may send a user there for it."""

import re
import tomllib
from pathlib import Path

import pytest

from ebitscan.app.facility.extras import require
from ebitscan.drivers.lifecycle import missing_extra
from ebitscan.errors import EbitscanError

ROOT = Path(__file__).parents[1]
SUFFIXES = (".py", ".md", ".rst", ".html", ".yaml", ".toml", ".cff")
BY_NAME = re.compile(
    r"""(?:\binstall|\badd)\s+(?:-\S+\s+)*['"]?ebitscan(?![\w./-]|\S*\s*@|\s+[a-z])"""
    r"|(?<![\w./-])ebitscan\[[\w,{}]+\](?!\s*@)"
    r"|pypi\.org/project/ebitscan"
)


@pytest.mark.parametrize(
    ("text", "is_by_name"),
    [
        ("pip install 'ebitscan[lab]'", True),
        ("pip install -U ebitscan\n", True),
        ("install it again as 'ebitscan[{extra}]'", True),
        ('pip install ".[lab]"', False),
        ('pip install "./ebitscan[lab]"', False),
        ("pip install ebitscan-0.1.0-py3-none-any.whl", False),
        ('pip install "ebitscan[lab] @ git+file:///checkout"', False),
    ],
)
def test_the_pattern_tells_a_name_from_a_path(text, is_by_name):
    assert bool(BY_NAME.search(text)) == is_by_name


def test_no_message_or_page_installs_the_package_by_name():
    folders = ("src", "docs", "plans", "profiles")
    paths = [ROOT / "README.md", *(p for f in folders for p in (ROOT / f).rglob("*"))]
    found = [
        (path.name, match[0])
        for path in paths
        if path.suffix in SUFFIXES and "_build" not in path.parts
        for match in BY_NAME.finditer(path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.parametrize("extra", ["lab", "ipython", "facility"])
def test_a_message_names_every_package_of_its_extra(extra):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = {
        re.split("[<>=]", line)[0] for line in project["optional-dependencies"][extra]
    }
    with pytest.raises(EbitscanError) as caught:
        if extra == "lab":
            raise missing_extra("DMD A", "pyglet")
        require("no_such_module", extra)
    assert set(re.search("'pip install (.*)'", str(caught.value))[1].split()) == wanted
