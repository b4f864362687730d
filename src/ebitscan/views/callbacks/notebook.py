"""Tell a Jupyter kernel from a terminal."""

import sys


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return getattr(ipython and ipython.get_ipython(), "kernel", None) is not None
