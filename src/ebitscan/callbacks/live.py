"""The live view: a picture that follows a run, in a window or in a notebook."""

import logging
import os
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .live_link import Link, Show
from .notebook import in_notebook
from .witness import Witness

logger = logging.getLogger("ebitscan")

_SECONDS_BETWEEN_FRAMES = 1.0
_MOST_OF_THE_TIME = 0.02
"""The share of the run's time that taking frames may cost."""


class LiveView:
    """Shows the four distributions, the tree or masks, and the bound against time.

    Subscribe it after the `witness` that it reads. It opens a window when a run starts,
    or in Jupyter updates a picture below the cell. Without a display it does nothing.

    Another process draws, so a slow, closed or crashed window never holds up a run.
    """

    def __init__(self, witness: Witness) -> None:
        self._witness = witness
        self._link: Link | None = None
        self._show: Show | None = None
        self._following = False
        self._next_frame = 0.0

    def __call__(self, name: str, doc: Mapping[str, Any]) -> None:
        """Take in one document."""
        run = self._witness._run
        if run is None:
            return
        try:
            if name == "start" and doc["uid"] == run.uid:
                self._open()
            if self._following and (
                not run.is_open or time.monotonic() >= self._next_frame
            ):
                self._following = run.is_open
                self._send()
        except Exception as error:
            # An exception here would abort the measurement.
            self._following = False
            logger.warning("the live view is off for this run: %r", error)

    def close(self) -> None:
        """Close the window. The next run opens another."""
        self._following = False
        if self._link:
            self._link.close()

    def _open(self) -> None:
        notebook = in_notebook()
        self._following, self._next_frame = notebook or _has_display(), 0.0
        if self._following:
            self._show = _notebook_output() if notebook else None
            if not (self._link and self._link.keep_open()):
                self._link = Link(window=not notebook)

    def _send(self) -> None:
        if not (self._link and self._link.is_open):
            return
        began = time.thread_time()
        view = self._witness._view()
        # Of the past, only the bounds are drawn.
        past = (replace(then, leaves={}) for then in view.moments[:-1])  # type: ignore[type-var]
        self._link.send(replace(view, moments=(*past, view.now)), self._show)
        rest = (time.thread_time() - began) / _MOST_OF_THE_TIME
        self._next_frame = time.monotonic() + max(rest, _SECONDS_BETWEEN_FRAMES)


def _has_display() -> bool:
    if sys.platform in ("darwin", "win32"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _notebook_output() -> Show:
    from IPython.display import Image, Pretty, display

    handle = display(Pretty("The live view is starting."), display_id=True)
    return lambda png: handle.update(Image(png, format="png"))
