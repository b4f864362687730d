"""The process that draws the live view. It ends when its input does.

While a plan runs, the RunEngine blocks the main thread and serves no toolkit but Qt. A
process of its own gives any toolkit a main thread, and takes no time from the plan.
"""

import io
import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from typing import BinaryIO

from matplotlib.figure import Figure

from ..plots.alignment import draw_alignment
from ..plots.count_tables import draw_tables
from ..plots.dashboard import SIZE, Dashboard
from ..results.alignment import AlignmentFrame
from ..results.tables import TablesFrame
from .live_link import Frame

_POLL_MS = 100


def _views() -> Iterator[Frame]:
    # Not sys.stdin: a thread that waits on that one aborts Python's shutdown.
    pipe = os.fdopen(os.dup(0), "rb")
    while True:
        try:
            yield pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            return


def _answer(answers: BinaryIO, png: bytes) -> None:
    pickle.dump(png, answers)
    answers.flush()


def _draw(figure: Figure, dashboard: Dashboard, view: Frame) -> None:
    if isinstance(view, AlignmentFrame):
        draw_alignment(figure, view)
    elif isinstance(view, TablesFrame):
        draw_tables(figure, view)
    else:
        dashboard.draw(view)


def make_pictures(answers: BinaryIO) -> None:
    figure = Figure(figsize=SIZE)
    dashboard = Dashboard(figure)
    for view in _views():
        _draw(figure, dashboard, view)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=90)
        _answer(answers, picture.getvalue())


def show_window(answers: BinaryIO) -> None:
    from matplotlib import pyplot

    pyplot.rcParams.update({"figure.raise_window": False, "interactive": False})
    figure = pyplot.figure("ebitscan", figsize=SIZE)
    if figure.canvas.required_interactive_framework is None:
        sys.exit(
            f"Matplotlib's backend, {pyplot.get_backend()}, opens no window. "
            "It needs a working display, and Qt or Tk"
        )
    dashboard = Dashboard(figure)
    views: queue.SimpleQueue[Frame] = queue.SimpleQueue()

    def listen() -> None:
        for view in _views():
            views.put(view)
        os._exit(0)

    def refresh() -> None:
        if not views.empty():
            try:
                _draw(figure, dashboard, views.get())
                figure.canvas.draw()
                _answer(answers, b"")
            except Exception as error:
                # A toolkit would swallow it, and leave an old picture looking live.
                print(repr(error), file=sys.stderr, flush=True)
                os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    timer = figure.canvas.new_timer(interval=_POLL_MS)
    timer.add_callback(refresh)
    timer.start()
    pyplot.show(block=True)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # What a library prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    (show_window if sys.argv[1] == "window" else make_pictures)(answers)


if __name__ == "__main__":
    main()
