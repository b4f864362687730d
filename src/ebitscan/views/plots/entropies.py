"""The witness term by term: from the pixel sizes down to the certified bound."""

import math

from ...core.certificate import total_ceiling
from ..results.view import COUNTS, NothingToDraw, RunView
from .choice import Choice
from .run_figure import BLUE, ORANGE, Panels, new_panels


def entropies(view: RunView, choice: Choice) -> Panels:
    kind = choice.kind
    if view.is_withheld(kind):
        raise NothingToDraw("the bound is withheld")
    if view.is_scouting or not (estimate := view.estimate(kind)):
        raise NothingToDraw("not every distribution has a finished sweep with counts")
    (axes,) = new_panels(view, choice, "The terms of the bound", (6.4, 4.0))
    left = ceiling = total_ceiling(view.calibration)
    # Each row has a label, a start, a length, a colour and its number in words.
    rows = [("Pixel sizes", 0.0, ceiling, "0.6", f"{ceiling:.2f}")]
    for name in view.distributions:
        entropy = view.entropy(name, kind)
        assert entropy is not None
        text = f"{-entropy.value:.2f}".replace("-", "\N{MINUS SIGN}")
        rows.append((f"H(A|B), {name}", left, -entropy.value, ORANGE, text))
        left -= entropy.value
    rows.append(
        ("Estimate $\\pm 2\\sigma$\n(no bound)", 0, left, "0.85", f"{left:.2f}")
    )
    bound = view.certified(kind)
    claim = f"\N{GREATER-THAN OR EQUAL TO} {math.floor(100 * bound) / 100:.2f}"
    level = view.level.split()[0]
    rows.append((f"Certified\nat {level}", 0, bound, BLUE, claim if bound else "none"))
    labels, starts, lengths, colours, texts = zip(*rows, strict=True)
    places, error = range(len(rows)), 2 * estimate.sigma
    axes.barh(places, lengths, 0.65, starts, color=colours)
    axes.errorbar(left, places[-2], xerr=error, color="black", capsize=2)
    ends = [max(start, start + length) for _, start, length, *_ in rows]
    ends[-2] = max(left + error, 0)
    for place, end, text in zip(places, ends, texts, strict=True):
        axes.annotate(
            text, (end, place), (3, 0), textcoords="offset points", va="center"
        )
    low, high = min(left - error, ceiling, 0), max(ends)
    axes.set_yticks(places, labels, fontsize="small")
    axes.set(xlim=(low, high + 0.3 * (high - low)), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(f"Ebits, {COUNTS[kind]}")
    return [axes]
