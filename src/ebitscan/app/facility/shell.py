"""Start IPython on a profile."""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...core.errors import EbitscanError
from .extras import require
from .scripts import is_not_our_error


def start_ipython(files: Sequence[Path], arguments: Sequence[str]) -> None:
    """Run the start-up files, then the prompt. An error in one of them is raised."""
    require("IPython", "ipython")
    from IPython.terminal.ipapp import TerminalIPythonApp
    from traitlets.config import Config

    class App(TerminalIPythonApp):
        def init_code(self) -> None:
            # IPython itself would go on after an error, perhaps with nothing stored.
            shell = self.shell
            assert shell is not None
            for file in files:
                shell.safe_execfile(str(file), shell.user_ns, raise_exceptions=True)
            _spare_tracebacks(shell)
            super().init_code()

    config = Config()
    # The user's default IPython profile might replace RE with one that stores nothing.
    config.BaseIPythonApplication.profile = "ebitscan"
    config.TerminalIPythonApp.display_banner = False
    App.launch_instance(argv=list(arguments), config=config)


def _spare_tracebacks(shell: Any) -> None:
    """Our errors, a pause and an abort say all there is to say in their message."""
    from bluesky.utils import RequestAbort, RunEngineInterrupted

    def show(shell: Any, kind: type, error: Exception, *_: Any, **__: Any) -> None:
        print(f"{kind.__name__}: {error}", file=sys.stderr)

    def is_no_abort(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], RequestAbort))

    shell.set_custom_exc((EbitscanError, RunEngineInterrupted), show)
    logging.getLogger("bluesky").addFilter(is_not_our_error)
    logging.getLogger("bluesky").addFilter(is_no_abort)
