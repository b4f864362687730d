"""What an analysis found, as numbers and in words."""

from dataclasses import asdict, dataclass
from typing import Any

from ..witness.certify import Bound


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The result of `analyze`. Printing it gives the claim and its assumptions.

    Attributes
    ----------
    confidence : float
        The confidence of each certificate.
    raw : Bound
        From the counts as measured.
    subtracted : Bound or None
        With accidentals subtracted, if they were given.
    ceiling : float
        The witness's first term: its value if both entropies were zero.
    assumptions : tuple of str
        What the claim rests on.
    """

    confidence: float
    raw: Bound
    subtracted: Bound | None
    ceiling: float
    assumptions: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values, as ``ebitscan analyze --json`` prints it."""
        return {key: item for key, item in asdict(self).items() if item is not None}

    def __str__(self) -> str:
        lines = []
        for title, bound in titled_bounds(self).items():
            lines.append(f"{title}: {headline(bound, self.confidence)}")
            lines += [f"  {name}: {text}" for name, text in details(bound).items()]
        lines.append("Assumptions:")
        return "\n".join([*lines, *(f"  - {text}" for text in self.assumptions)])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        from ..figures.page import render_page

        bounds = titled_bounds(self)
        facts = [details(bound) for bound in bounds.values()]
        names = dict.fromkeys(name for known in facts for name in known)
        claims = [headline(bound, self.confidence) for bound in bounds.values()]
        return render_page(
            "cell.html",
            headline="Entanglement of formation",
            table=[
                ("", *bounds),
                ("Certified", *claims),
                *((name, *(known.get(name, "") for known in facts)) for name in names),
            ],
            remarks=(),
            assumptions=self.assumptions,
        )


def titled_bounds(result: Analysis) -> dict[str, Bound]:
    bounds = {"Raw counts": result.raw, "Accidentals subtracted": result.subtracted}
    return {title: bound for title, bound in bounds.items() if bound is not None}


def headline(bound: Bound, confidence: float) -> str:
    if bound.certified is None:
        return bound.claim()
    return f"{bound.claim()}, at {100 * confidence:.12g}% confidence"


def details(bound: Bound) -> dict[str, str]:
    facts = {}
    if bound.reason:
        facts["Reason"] = bound.reason
    if bound.certified:
        facts["Entangled dimension"] = f"at least {bound.dimension}"
    if bound.estimate is not None:
        error = "" if bound.sigma is None else f" +/- {bound.sigma:.4f}"
        facts["Plug-in estimate"] = f"{bound.estimate:.4f}{error} ebits (not a bound)"
        if bound.certified and bound.certified > bound.estimate:
            facts["Note"] = (
                "the estimate can lie below the certificate, chiefly because it sets "
                "cells that subtraction leaves negative to zero"
            )
    given = "rows given columns" if bound.direction == "A|B" else "columns given rows"
    facts["Conditioning"] = f"H({bound.direction}), {given}"
    return facts
