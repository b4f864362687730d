"""The run's test of a stated pixel product. See docs/explanation/pixel-product.md."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .controls import Controls
from .header import Document
from .rows import ALARM, complement, opened_by

Steps = dict[str, tuple[float, float, float] | None]
"""By axis, the least and the most product and the widest cone; None if not found."""


def steps(controls: Controls) -> Steps:
    """Fit each axis that is only stated, if a grating can reach the cone's edge."""
    bench = controls.bench
    axes = bench["pairs"] if bench["acceptance"].get("a", math.inf) <= 2.5 else ()
    return {a: _fit(controls, a) for a in axes if a not in bench["measured_product"]}


def tested(products: dict[str, float], found: Steps) -> dict[str, float]:
    """Raise each product that is refuted, or that could be over a tenth too low."""
    raised = {}
    for axis, size in products.items():
        low, high, _ = found.get(axis) or (size, size, 0)
        raised[axis] = high if size < low else max(size, high / 1.1)
    return raised


def failures(
    found: Steps, products: dict[str, float], controls: Controls
) -> Iterator[str]:
    bench = controls.bench
    for axis, step in found.items():
        size = bench["pixel_product"][axis]
        declared = min(bench["acceptance"]["a"] / size, bench["pixels"] / 2)
        if not step and controls.of("grating", axis):
            yield f"gratings find no edge of the cone in {axis}"
        elif step and step[0] > 1.2 * products[axis]:
            yield f"gratings show a larger pixel product in {axis} than is stated"
        elif step and 1.1 * step[2] / max(step[0], size) < declared:
            yield f"gratings show a narrower cone in {axis} than is declared"


def _fit(controls: Controls, axis: str) -> tuple[float, float, float] | None:
    bench, pixels = controls.bench, controls.bench["pixels"]
    near, far = (controls.profile(name, "a") for name in bench["pairs"][axis])
    # Alice's singles over Bob's, and the variance of that.
    ratios = {}
    for (mask, _), counts in controls.of("grating", axis).items():
        a, b = (counts.arriving[side] @ counts.dwell + 1 for side in "ab")
        ratios[mask] = np.array([a / b, a * (a + b) / b**3])
    others = {mask: complement(mask, bench) for mask in sorted(ratios)}
    masks = [mask for mask, other in others.items() if mask < other and other in ratios]
    if not (near and far) or len(masks) < 7 or masks[0] != "":
        return None
    sums, variances = np.transpose([ratios[m] + ratios[others[m]] for m in masks])
    dark, bright = (ratios[mask][0] ** 0.5 for mask in ("", controls.whole))
    weights = 1 / variances / (1 / variances).sum()
    products = bench["pixel_product"][axis] * 1.01 ** np.arange(-120, 101)
    edges, coherence = _coherence(far[0], products, axis, bench)
    lags = np.arange(pixels)
    cones = np.sinc(np.outer(lags, edges) / np.pi) * edges / np.pi
    cones *= 1 + (lags > 0)[:, np.newaxis]
    beam, found = np.repeat(near[0], pixels // len(near[0])), []
    for mask in masks:
        z = 2.0 * opened_by(mask, pixels) - 1
        pairs = ((z[d:] * z[: pixels - d], beam[d:] + beam[: pixels - d]) for d in lags)
        found.append([signs @ light / 2 / beam.sum() for signs, light in pairs])
    sharp, misfits = np.array(found), []
    bend = np.diff(sharp[:, [1, *lags, -2]], 2)
    for filled in (0, 0.5, 1):
        shown = sharp + filled * bend / 12
        model = np.array([(coherence * own) @ cones for own in shown]).T
        model = model / np.maximum(model[..., :1], 1e-3)
        model, seen = model - (model @ weights)[..., np.newaxis], sums - sums @ weights
        gain = model @ (seen * weights) / (model**2 @ weights + 1e-18)
        gain = gain.clip((bright - dark) ** 2 / 2, (bright + dark) ** 2 / 2)
        misfits.append((seen - gain[..., np.newaxis] * model) ** 2 @ (1 / variances))
    misfit = np.min(misfits, axis=0)
    scatter = max(misfit.min() / (len(masks) - 4), 1)
    allowed = misfit <= misfit.min() + ALARM**2 * scatter
    sizes = products[allowed.any(axis=0)]
    if sizes[-1] == products[-1]:
        return None
    return sizes[0] / 1.02, sizes[-1] * 1.02, edges[allowed.any(axis=1)][-1]


def _coherence(strips: Any, products: Any, axis: str, bench: Document) -> Any:
    """Return the edges to try, and the beam's Fourier transform for each product."""
    span = bench["pixels"] / len(strips)
    places = span * (np.arange(len(strips)) - np.arange(len(strips)) @ strips)
    sigma = max(math.sqrt(places**2 @ strips), span / 2) * bench["pixel_product"][axis]
    waves = np.outer(products, np.arange(bench["pixels"]))
    own = np.cos(np.multiply.outer(waves, places)) @ strips
    blur = np.sinc(np.minimum(waves * span / (2 * np.pi), 0.5))
    edges = bench["acceptance"]["a"] + sigma * np.linspace(-2, 2, 161)
    return edges, np.where(waves * span < np.pi, own / blur, 0)
