"""The latest and the best figures of an alignment, as one plain document."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ...core.records import SIDES, Calibration
from .advice import BASES, advise, basis_of
from .allowed import allowed_bound, cone_losses, objection
from .focus import FocusSearch
from .measurement import Measurement

_BETTER = {"pairs": max, "heralding": max, "ridge": min, "cone_loss": min}


class Alignment:
    """Takes in one measurement after another, and keeps no history of them."""

    def __init__(
        self, calibration: Calibration, names: Sequence[str], blur_per_mm: float | None
    ) -> None:
        self._calibration = calibration
        self.latest: dict[str, Measurement | None] = dict.fromkeys(names)
        self._searches = {b: FocusSearch(calibration, blur_per_mm) for b in BASES}
        self._best: dict[str, dict[str, float]] = {name: {} for name in names}
        self._best_bound: float | None = None
        self._unused: dict[str, Measurement] = {}

    def add(self, name: str, found: Measurement) -> None:
        self.latest[name], basis = found, basis_of(name)
        if found.widths and found.is_settled:
            other = BASES[basis == BASES[0]]
            self._searches[other].see_conjugate(name, found.widths)
        # The focus is judged on all axes together, and each reading counts once.
        self._unused = {n: m for n, m in self._unused.items() if basis_of(n) == basis}
        if found.has_ridge:
            self._unused[name] = found
        if len(self._unused) == sum(basis_of(n) == basis for n in self.latest):
            used, self._unused = self._unused.items(), {}
            self._searches[basis].add(
                {n: m.widths for n, m in used if m.widths},
                {n: m.ridge_error for n, m in used if m.ridge_error},
            )

    def figures(self) -> dict[str, Any]:
        """Return what there is to show, and note any new best values."""
        found = {name: one for name, one in self.latest.items() if one}
        outside = {n: m.outside for n, m in found.items() if m.widths}
        losses = cone_losses(self._calibration, outside)
        shown = {n: self._own(n, one, losses.get(n)) for n, one in found.items()}
        bound = self._bound(found, losses)
        if bound["ebits"] is not None:
            self._best_bound = max(bound["ebits"], self._best_bound or 0.0)
        lost = {basis_of(n) for n, m in found.items() if not m.has_ridge}
        searches = {b: s for b, s in self._searches.items() if b not in lost}
        return {
            "distributions": {name: shown.get(name) for name in self.latest},
            "would_allow": bound | {"best": self._best_bound},
            "advice": asdict(advise(self._calibration, self.latest, searches)),
        }

    def _own(self, name: str, one: Measurement, loss: float | None) -> dict[str, Any]:
        rates, widths = one.rates, one.widths
        ridge = widths if one.ridge_error is not None else None
        singles = math.sqrt(math.prod(rates.singles[side] for side in SIDES))
        figures: dict[str, Any] = asdict(rates) | {
            "heralding": rates.pairs / singles if ridge else None,
            "centre": widths and widths.centre,
            "sigma": widths and widths.sigma,
            "ridge": ridge and ridge.ridge,
            "ridge_error": ridge and ridge.ridge * (one.ridge_error or 0.0),
            "slope": ridge and ridge.slope,
            "cone_loss": loss,
            "settled": one.is_settled,
        }
        best = self._best[name]
        for key, better in _BETTER.items() if one.has_ridge else ():
            if (value := figures[key]) is not None:
                best[key] = better(value, best.get(key, value))
        return figures | {"best": dict(best)}

    def _bound(
        self, found: dict[str, Measurement], losses: dict[str, float]
    ) -> dict[str, Any]:
        calibration = self._calibration
        widths = {n: m.widths for n, m in found.items() if m.widths and m.has_ridge}
        reason: str | None
        if not calibration.pixel_product:
            reason = "It needs the pixel product, from [optics] or from a calibration."
        elif calibration.cone == "unknown":
            reason = "It needs the fibres' cone, from [optics] or from a calibration."
        elif missing := [
            n for n in calibration.layout.distributions if n not in widths
        ]:
            reason = f"It needs the ridge in {', '.join(missing)} as well."
        else:
            ebits = allowed_bound(calibration, widths, losses)
            if not (reason := objection(calibration, widths, ebits)):
                errors = (one.ridge_error or 0.0 for one in found.values())
                error = math.hypot(*errors) / math.log(2)
                return {"ebits": max(ebits, 0.0), "error": error, "reason": None}
        return {"ebits": None, "error": None, "reason": reason}
