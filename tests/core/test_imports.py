"""A referee has only NumPy and SciPy to trust beside the core."""

import ast
import sys
from pathlib import Path

from ebitscan import core


def test_the_core_imports_only_numpy_scipy_and_the_standard_library():
    names = set()
    for path in Path(core.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    packages = {name.partition(".")[0] for name in names}
    assert packages - sys.stdlib_module_names == {"numpy", "scipy"}
