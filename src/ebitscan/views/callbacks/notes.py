"""Follow the notes of the runs that check, calibrate or align a bench."""

import json
from collections.abc import Mapping
from typing import Any

KEY = "ebitscan_calibration"
"""The start document's entry that marks a step's run. Scans have another."""


class StepNotes:
    """Picks one kind of note out of the documents.

    Attributes
    ----------
    run
        The uid of the latest step's run.
    """

    def __init__(self, kind: str) -> None:
        self._kind, self.run, self._stream = kind, "", ""

    def read(self, name: str, doc: Mapping[str, Any]) -> list[Any]:
        """Take in one document, and return the notes in it."""
        if name == "start" and KEY in doc:
            self.run = doc["uid"]
        elif name == "descriptor" and doc["run_start"] == self.run:
            self._stream = doc["uid"] if doc["name"] == "notes" else self._stream
        elif name in ("event", "event_page") and doc["descriptor"] == self._stream:
            kinds, bodies = doc["data"]["kind"], doc["data"]["body"]
            if name == "event":
                kinds, bodies = [kinds], [bodies]
            notes = zip(kinds, bodies, strict=True)
            return [json.loads(body) for kind, body in notes if kind == self._kind]
        return []
