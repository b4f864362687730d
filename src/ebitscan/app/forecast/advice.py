"""Say in words what holds a bench back."""

import math
from collections.abc import Iterator, Mapping

from ...core.records import Floats, Layout
from ...core.records.layout import axis_of, is_momentum
from ...core.witness.entropy import conditional_entropy, entropy
from ...sampling.widths import Widths
from ...views.results.budget import SMALLER_BEAMS, TIME, WIDER_CONE, ErrorBudget
from ..config.schema import BenchFile

_REMEDIES = {
    TIME: "Counting noise and coarse masks cost {}. Run for longer.",
    WIDER_CONE: "The fibres' cones cost {}. Use a larger core or a shorter fibre lens.",
    SMALLER_BEAMS: "Light beyond the mirrors costs {}. Centre or shrink the beams.",
}
_PIXELS_VARIANCE = 2 / 12
"""What Alice's pixel and Bob's add to a ridge's variance."""
_MOST_BLUR = 0.9
"""If they make up more of it, the table no longer shows the ridge's own width."""
_ROOM = 1 / 7
"""A beam whose sigma is under this share of the mirrors can still be made larger."""


def holding_back(
    tables: Mapping[str, Floats],
    products: Mapping[str, float],
    budget: ErrorBudget | None,
    may_be_blurred: bool,
) -> str:
    """Return the largest loss, of budget, pixels or focus, and its remedy."""
    bits = {name: conditional_entropy(table) for name, table in tables.items()}
    by_pixels = {name: _pixel_loss(own) for name, own in bits.items()}
    losses = [(sum(by_pixels.values()), _too_coarse(tables, by_pixels))]
    if may_be_blurred:
        # A pure normal state has h(x | x') + h(k) = log2(pi e), and the same for k.
        blur = {
            name: bits[name]
            - by_pixels[name]
            + entropy(tables[Layout().conjugate(name)].sum(axis=1))
            - math.log2(math.pi * math.e / products[axis_of(name)])
            for name in tables
        }
        text = "The ridges are wider than these beams need, most in "
        text += max(blur, key=blur.__getitem__) + ", which costs {}. Check the focus."
        losses.append((sum(blur.values()), text))
    if budget:
        gain = budget.best_remedy
        text = _REMEDIES.get(gain, f"The most is to be gained from {gain}: up to {{}}.")
        losses.append((budget.remedies[gain], text))
    ebits, text = max(losses)
    return text.format(f"about {ebits:.2f} ebits")


def _pixel_loss(bits: float) -> float:
    """Return how many of an entropy's `bits` come from the size of the pixels."""
    variance = 4**bits / (2 * math.pi * math.e)
    return -math.log2(1 - min(_PIXELS_VARIANCE / variance, _MOST_BLUR)) / 2


def _too_coarse(tables: Mapping[str, Floats], lost: Mapping[str, float]) -> str:
    name = max(lost, key=lost.__getitem__)
    remedy = "Use a longer Fourier lens" if is_momentum(name) else "Magnify more"
    if max(Widths.of(tables[name]).sigma.values()) > _ROOM * len(tables[name]):
        remedy = "That beam fills the mirrors already, so use more and smaller pixels"
    return f"The pixels blur the ridges, most in {name}, which costs {{}}. {remedy}."


def remarks_on(settings: BenchFile) -> Iterator[str]:
    """Say where the simulated bench is kinder than its builder may think."""
    optics, source, flaws = settings.optics, settings.source, settings.flaws
    if not (flaws and flaws.acceptance_rad_per_px):
        yield "No fibre is given, so all light is collected."
    elif not flaws.cone:
        yield 'The fibres are taken as slits. Real ones lose more: set cone = "round".'
    if optics.pitch_um and source and not source.pump_sigma_um:
        yield (
            "The source is given in pixels, so the lenses do not resize its beams. To "
            "try lenses, give pump_sigma_um."
        )
    if flaws and (flaws.drift or flaws.dropouts or flaws.settle_s or flaws.warming):
        yield "Drift, dropouts, slow mirrors and warming detectors are left out."
