"""Forecasts for every combination of some keys' values, as a table and a figure."""

import itertools
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ...core.durations import format_duration, in_seconds
from ...core.errors import InputError
from ...views.results.view import COUNTS, axis_note
from ..config.keys import full_key
from ..config.loading import read_bench_file
from .expected import forecast_of
from .result import Forecast, label, shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_FORECASTS = 500
_TIME = "time"


@dataclass(frozen=True)
class ForecastGrid:
    """Forecasts side by side. ``print`` it, `plot` it, or take `to_list` for JSON.

    Attributes
    ----------
    values
        For each forecast, the value of each key that was varied.
    forecasts
        In the same order. The last key changes fastest.
    """

    values: list[dict[str, Any]]
    forecasts: list[Forecast]

    @property
    def best(self) -> int | None:
        """The place of the highest expected bound; None if all are 0."""
        ebits = [found.favoured.expected for found in self.forecasts]
        return ebits.index(max(ebits)) if any(ebits) else None

    def to_list(self) -> list[dict[str, Any]]:
        """Return each forecast as plain values, with the keys `vary` and `best`."""
        return [
            found.to_dict() | {"vary": self.values[place], "best": place == self.best}
            for place, found in enumerate(self.forecasts)
        ]

    def plot(self, ax: "Axes | None" = None, title: bool = True) -> Any:
        """Draw the bounds against the first key, and return the figure.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default a new figure is made.
        title
            Whether to give the axes a title.
        """
        from .grid_plot import draw_grid

        caption = self.caption() if title else ""
        return draw_grid(self.values, self.forecasts, self.best, ax, caption)

    def caption(self) -> str:
        """Return what the forecasts have in common."""
        first = self.forecasts[0]
        time = (
            "" if _TIME in self.values[0] else f" in {format_duration(first.seconds)}"
        )
        is_shared = all(found.axes == first.axes for found in self.forecasts)
        kind = f"simulated, {axis_note(first.axes) * is_shared}{COUNTS[first.favour]}"
        return f"Forecast for the ridge plan{time} ({kind})"

    def __str__(self) -> str:
        columns = ("beams, px", "ridges, px", "cone's loss", "limit", "expected", "")
        rows = [(*self.values[0], *columns)]
        for place, found in enumerate(self.forecasts):
            widths = found.widths.values()
            rows.append(
                (
                    *map(shown, self.values[place].values()),
                    _range((s for w in widths for s in w.sigma.values()), ".1f"),
                    _range((w.ridge for w in widths), ".2f"),
                    f"{max(found.cone_loss.values()):.1%}",
                    f"{found.favoured.limit:.2f}",
                    f"{found.favoured.expected:.2f}",
                    "best" * (place == self.best),
                )
            )
        sizes = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  " + "  ".join(map(str.rjust, row, sizes)).rstrip() for row in rows]
        sentences = (textwrap.fill(text, 88) for text in self._sentences())
        return "\n".join([self.caption(), "", *table, "", *sentences])

    def _sentences(self) -> Iterable[str]:
        """Say what holds the best back, and why the first that gives nothing does."""
        places = range(len(self.forecasts))
        empty = (i for i in places if not self.forecasts[i].favoured.expected)
        for place in (self.best, next(empty, None)):
            if place is not None:
                yield f"At {label(self.values[place])}: {self.forecasts[place].advice}"
        yield from self.forecasts[self.best or 0].remarks

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def forecast_grid(
    bench: str | PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    seconds: float | str = 300.0,
    *,
    favour: Literal["subtracted", "raw"] = "subtracted",
    confidence: float = 0.99,
    axes: str | Sequence[str] | None = None,
    progress: Callable[[Any], Iterable[Any]] = iter,
    **tables: Any,
) -> ForecastGrid:
    """Forecast every combination of the values of some keys, up to 500.

    Parameters
    ----------
    bench, seconds, favour, confidence, axes, **tables
        As for `forecast`.
    vary
        The values of each key, as in ``{"focal_length_mm": [50, 100]}``. A key may
        name its table, as "flaws.dark_rate" does. The key "time" varies `seconds`.
    progress
        Wraps the list of combinations, as ``tqdm`` does.

    Returns
    -------
    ForecastGrid
        The forecasts, with the best one marked.
    """
    choices = _choices(vary)
    seconds = in_seconds(seconds)
    values = [
        dict(zip(choices, row, strict=True))
        for row in itertools.product(*choices.values())
    ]
    # A mistake in the last value should not show only after all the others are done.
    jobs = [
        (own, read_bench_file(bench, tables, *_layers(own), axes=axes))
        for own in values
    ]
    forecasts = []
    for own, settings in progress(jobs):
        time = own.get(_TIME, seconds)
        try:
            forecasts.append(
                forecast_of(settings, str(bench), time, favour, confidence)
            )
        except InputError as error:
            raise InputError(f"at {label(own)}: {error}") from None
    return ForecastGrid(values, forecasts)


def _choices(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not (isinstance(vary, Mapping) and vary):
        raise InputError('vary needs a key and its values, as in {"pixels": [64, 128]}')
    choices = {}
    for key, given in vary.items():
        is_many = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        values: Iterable[Any] = given if is_many else [given]
        own = list(itertools.islice(values, MOST_FORECASTS + 1))
        own = [v.item() if isinstance(v, np.generic) else v for v in own]
        if not own:
            raise InputError(f"{key} has no values to vary")
        if (key := str(key).strip().lower()) == _TIME:
            own = [in_seconds(v) for v in own]
        choices[key] = own
    if len({_TIME if k == _TIME else ".".join(full_key(k)) for k in choices}) < len(
        vary
    ):
        raise InputError(f"{', '.join(vary)} name one key twice")
    if math.prod(map(len, choices.values())) > MOST_FORECASTS:
        raise InputError(f"that is more than {MOST_FORECASTS} forecasts: vary less")
    return choices


def _layers(values: Mapping[str, Any]) -> Iterable[dict[str, Any]]:
    for key, value in values.items():
        if key != _TIME:
            for name in reversed(full_key(key)):
                value = {name: value}
            yield value


def _range(values: Iterable[float], form: str) -> str:
    ends = sorted(values)
    return " to ".join(dict.fromkeys(format(end, form) for end in (ends[0], ends[-1])))
