"""A forecast, as numbers and in words."""

import textwrap
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from ...core.durations import format_duration
from ...core.records.layout import AXES
from ...sampling.widths import Rates, Widths
from ...views.results.budget import ErrorBudget
from ...views.results.view import COUNTS, axis_note


@dataclass(frozen=True)
class Expected:
    """Ebits from raw or subtracted counts.

    Attributes
    ----------
    limit
        What endless counts would give on these pixels, with no loss and no charge. It
        is 0 if the beams do not fit on the mirrors.
    expected
        The median bound of a run. It is 0 if a run would certify nothing.
    """

    limit: float
    expected: float


@dataclass(frozen=True)
class Forecast:
    """What the ridge plan should certify. ``print`` it, or take `to_dict` for JSON.

    Attributes
    ----------
    raw, subtracted
        Each has the `limit` and the `expected` bound, in ebits.
    widths
        By distribution: the beams' `centre` and `sigma`, and the `ridge`, in pixels.
    rates
        By distribution: `singles`, `pairs` and `accidentals` a second, mirrors open.
    cone_loss
        By distribution, the share of the pairs that the fibres lose, or that a run
        must take them to lose.
    budget
        Where the favoured bound's ebits would go; None without such a bound.
    advice
        What holds the bench back, and the remedy.
    basis
        What the forecast rests on.
    axes
        Those that the run would scan.
    """

    bench: str
    seconds: float
    confidence: float
    favour: str
    raw: Expected
    subtracted: Expected
    widths: dict[str, Widths]
    rates: dict[str, Rates]
    cone_loss: dict[str, float]
    budget: ErrorBudget | None
    advice: str
    remarks: tuple[str, ...]
    basis: str = "simulated"
    axes: tuple[str, ...] = AXES

    @property
    def favoured(self) -> Expected:
        """The figures of the counts that the run aims at."""
        return self.raw if self.favour == "raw" else self.subtracted

    def to_dict(self) -> dict[str, Any]:
        """Return the forecast as plain values, as ``--json`` prints it."""
        return asdict(self) | {"remarks": list(self.remarks), "axes": list(self.axes)}

    def headline(self) -> str:
        """Return the bound to expect as one sentence."""
        ebits = self.favoured.expected
        return (
            f"Forecast: the ridge plan should certify "
            f"{f'about {ebits:.2f} ebits' if ebits else 'nothing'} in "
            f"{format_duration(self.seconds)} ({self.basis}, "
            f"{axis_note(self.axes)}{COUNTS[self.favour]})"
        )

    def __str__(self) -> str:
        lines = [self.headline(), "", f"  {'ebits':24}{'expected':>8}{'limit':>8}"]
        for kind, label in COUNTS.items():
            own = getattr(self, kind)
            lines.append(f"  {label:24}{own.expected:8.2f}{own.limit:8.2f}")
        lines += [
            "",
            "      beams, px  ridge, px  cone's loss    pairs/s  accidentals/s",
        ]
        for name, widths in self.widths.items():
            beams, rates = "{a:.1f} {b:.1f}".format(**widths.sigma), self.rates[name]
            lines.append(
                f"  {name:2}{beams:>11}{widths.ridge:11.2f}{self.cone_loss[name]:13.1%}"
                f"{rates.pairs:11,.0f}{rates.accidentals:15,.0f}"
            )
        if self.budget:
            lines += ["", *str(self.budget).splitlines()[:-1]]
        sentences = (textwrap.fill(text, 88) for text in (self.advice, *self.remarks))
        return "\n".join([*lines, "", *sentences])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def shown(value: Any) -> str:
    """Return a key's value as a table shows it."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return f"{value:g}" if is_number else str(value)


def label(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in values.items())
