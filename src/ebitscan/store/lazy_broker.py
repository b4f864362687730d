"""A broker that costs nothing until it is used: databroker takes seconds to import."""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

# A prompt probes every name for these, and a Broker has none of them.
_PROBES = ("_", "component_names", "get_instantiated_signals")


class LazyBroker:
    """Passes everything on to the broker that `make` gives at the first use."""

    def __init__(self, path: Path, make: Callable[[], Any]) -> None:
        vars(self).update(_path=path, _broker=cache(make))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # This serves isinstance(db, Broker). Whoever asks that has imported it.
        return getattr(sys.modules.get("databroker.v1"), "Broker", LazyBroker)

    def __getattr__(self, name: str) -> Any:
        if name.startswith(_PROBES):
            raise AttributeError(name)
        return getattr(self._broker(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._broker(), name, value)

    def __dir__(self) -> list[str]:
        return dir(self._broker())

    def __getitem__(self, key: Any) -> Any:
        return self._broker()[key]

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._broker()(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<Broker of {self._path}>"
