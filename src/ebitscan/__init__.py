"""Certify how much entanglement a photon-pair source has."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .core.errors import EbitscanError, InputError

if TYPE_CHECKING:
    from .analysis import analyze
    from .app.config import load_bench
    from .app.forecast import forecast, forecast_grid
    from .store import open_store
    from .store.replaying import replay

__all__ = [
    "EbitscanError",
    "InputError",
    "analyze",
    "forecast",
    "forecast_grid",
    "load_bench",
    "open_store",
    "replay",
]
__version__ = "0.1.0"

# Bluesky takes seconds to import, so each name loads on first use.
_HOMES = {
    "analyze": "analysis",
    "forecast": "app.forecast",
    "forecast_grid": "app.forecast",
    "load_bench": "app.config",
    "open_store": "store",
    "replay": "store.replaying",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
