"""Put rows and entries into the documents exactly once, whatever pauses intervene.

Rewinding is off, so a message that a pause cuts short is lost. The plan looks at the
documents, and repeats what is missing.
"""

import json
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from bluesky.utils import (
    FailedPause,
    FailedStatus,
    Msg,
    RunEngineControlException,
    single_gen,
)

from ...core.errors import EbitscanError, InputError, InstrumentError

T = TypeVar("T")
Plan = Generator[Msg, Any, T]

_MOST_ATTEMPTS = 1000


class EmittedRows:
    """A subscriber that tells the plan what its run's documents really hold."""

    def __init__(self) -> None:
        self.uid = ""
        self.events: Counter[str] = Counter()
        self._streams: dict[str, str] = {}
        self._columns: dict[str, list[Any]] = {}

    def __call__(self, name: str, doc: Mapping[str, Any]) -> None:
        if name == "start":
            self.uid = self.uid or doc["uid"]
        elif name == "descriptor" and doc["run_start"] == self.uid:
            self._streams[doc["uid"]] = doc["name"]
        elif name in ("event", "event_page") and doc["descriptor"] in self._streams:
            stream, single = self._streams[doc["descriptor"]], name == "event"
            self.events[stream] += 1 if single else len(doc["seq_num"])
            for key, value in doc["data"].items() if stream == "primary" else ():
                self._columns.setdefault(key, []).extend([value] if single else value)

    def attempts(self, is_missing: Callable[[], bool]) -> Iterator[None]:
        """Yield while a document is missing, as after a pause, but not for ever."""
        for _ in range(_MOST_ATTEMPTS):
            if not is_missing():
                return
            yield
        raise EbitscanError("the run's events are not emitted: a wrapper drops them")

    def latest(self, rows: int, keys: Sequence[str]) -> dict[str, list[Any]]:
        """Some columns of the last primary rows."""
        return {key: self._columns[key][-rows:] for key in keys} if rows else {}

    def take_rows(self) -> dict[str, list[Any]]:
        """The primary rows since the last call, by column."""
        columns, self._columns = self._columns, {}
        return columns


class JsonStream:
    """The readable behind the ``sweeps`` and ``notes`` streams."""

    parent = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.hints: dict[str, Any] = {"fields": []}
        self._values: dict[str, Any] = {}

    def describe(self) -> dict[str, Any]:
        types = {"kind": "string", "bench_time": "number", "body": "string"}
        return {
            key: {"source": "ebitscan", "dtype": dtype, "shape": []}
            for key, dtype in types.items()
        }

    def read(self) -> dict[str, Any]:
        now = time.time()
        return {
            key: {"value": value, "timestamp": now}
            for key, value in self._values.items()
        }

    def write(
        self,
        emitted: EmittedRows,
        kind: str,
        bench_time: float,
        body: Mapping[str, Any],
    ) -> Plan[None]:
        text = json.dumps(body, separators=(",", ":"), allow_nan=False)
        self._values = {"kind": kind, "bench_time": bench_time, "body": text}
        before = emitted.events[self.name]
        for _ in emitted.attempts(lambda: emitted.events[self.name] == before):
            yield from try_event(self.name, [self])


def try_event(
    stream: str, readables: Sequence[Any], was_interrupted: Callable[[], bool] = bool
) -> Plan[None]:
    """Save one event, unless a pause spoils it."""
    whole = True
    try:
        yield Msg("create", name=stream)
        for readable in readables:
            reading = yield from send(Msg("read", readable), readable)
            whole = whole and reading is not None
    except Exception:
        yield Msg("drop")
        raise
    yield Msg("save" if whole and not was_interrupted() else "drop")


def send(message: Msg, device: Any) -> Plan[Any]:
    """Send a message, and raise whatever the device does wrong as InstrumentError."""
    return (yield from blaming(device, message.command, single_gen(message)))


def blaming(device: Any, command: str, plan: Plan[T]) -> Plan[T]:
    """Go through `plan`, and raise what the device does wrong as InstrumentError."""
    try:
        return (yield from plan)
    except (RunEngineControlException, FailedPause):
        raise
    except FailedStatus as error:
        cause = error.__cause__ or error
        raise InstrumentError(f"a detector failed to count: {cause!r}") from error
    except Exception as error:
        if isinstance(error, ValueError) and "The colliding keys" in str(error):
            # This device could not describe itself before its first trigger.
            keys = str(error).rpartition(" are ")[2]
            raise InputError(
                f"the data keys {keys} of the detector {device.name} are taken: "
                "rename the detector"
            ) from error
        late = command == "wait" and isinstance(error, TimeoutError)
        what = "count did not finish" if late else f"{command} failed: {error!r}"
        raise InstrumentError(f"{device.name}: {what}") from error
