"""What every profile sets up."""

import os
import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bluesky.utils import MsgGenerator
    from databroker import Broker

    from ..devices import Bench


class Session:
    """A RunEngine that stores every run, shows progress and prints the bound.

    Parameters
    ----------
    store
        The folder of runs.

    Attributes
    ----------
    RE, store, witness
        The RunEngine, and the store and `Witness` that are subscribed to it.
    interactive
        False in a queue server's worker that has no IPython kernel.
    db
        The store's databroker, or None if the session is not interactive.
    """

    def __init__(self, store: str | os.PathLike[str] = "runs") -> None:
        from bluesky import RunEngine

        from ..callbacks import LiveView, Progress, Witness
        from ..store import open_store

        self.store = open_store(store)
        self.witness = Witness()
        self.interactive = _has_a_prompt()
        self.db: Broker | None = self.store.broker() if self.interactive else None
        self.RE = RunEngine(scan_id_source=self._next_scan_id)
        # The store goes first, so that no other callback's fault can cost a document.
        self.RE.subscribe(self.store.write)
        self.RE.subscribe(self.witness)
        if self.interactive:
            self.RE.subscribe(Progress(self.witness))
            self.RE.subscribe(LiveView(self.witness))
        self.RE.subscribe(self._print_bound, "stop")

    def resume_plan(self, bench: "Bench") -> "Callable[..., MsgGenerator[str]]":
        """Return a plan that resumes a stored run by its uid, for a queue."""
        from ..plans import resume_scan
        from ..records import KEY

        def resume(uid: str | None = None) -> "MsgGenerator[str]":
            """Continue an unfinished run, up to its original time.

            Parameters
            ----------
            uid
                The run's uid, or the start of it. By default, the latest run.
            """
            run = self.store.run(uid, having=KEY)
            self.witness._read(run)
            return (yield from resume_scan(bench, run))

        return resume

    def _next_scan_id(self, md: Mapping[str, Any]) -> int:
        """Count on from the store, which other processes may write to as well."""
        taken = (run.start.get("scan_id") for run in self.store.runs())
        return 1 + max((n for n in taken if type(n) is int), default=0)

    def _print_bound(self, name: str, stop: Mapping[str, Any]) -> None:
        for result in self.witness.results[-1:]:
            if stop["run_start"] in result.parts:
                print(result.headline())


def _has_a_prompt() -> bool:
    server = sys.modules.get("bluesky_queueserver")
    return not (
        server and server.is_re_worker_active() and not server.is_ipython_mode()
    )
