"""The latest and the best figures of an alignment, as one plain document."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from ...core.records import SIDES, Calibration
from ...core.records.layout import BASES, basis_of
from ..widths import Widths
from .advice import advise
from .allowed import allowed_bound, cone_losses, objection
from .diffraction import Diffraction
from .focus import FocusSearch
from .measurement import Measurement

_BETTER_LOW = ("ridge", "cone_loss")


class Alignment:
    """Takes in one measurement after another, and keeps no history of them."""

    def __init__(
        self, calibration: Calibration, names: Sequence[str], blur_per_mm: float | None
    ) -> None:
        self._calibration = calibration
        self.latest: dict[str, Measurement | None] = dict.fromkeys(names)
        self._searches: dict[str, FocusSearch] = {
            b: FocusSearch(blur_per_mm) for b in BASES
        }
        self._cones = {name: Diffraction(calibration, name, None) for name in names}
        self._best: dict[tuple[str | None, str], tuple[float, ...]] = {}
        self._unused: dict[str, Measurement] = {}

    def add_interim(self, name: str, found: Measurement) -> None:
        """Take in new rates and beams, while the ridge is still being counted."""
        last = self.latest[name]
        if last and last.widths and last.is_settled and found.widths:
            beams = found.widths.centre, found.widths.sigma
            widths = Widths(*beams, last.widths.ridge, last.widths.slope)
            self.latest[name] = replace(last, rates=found.rates, widths=widths)
        else:
            self.latest[name] = replace(found, is_settled=False)

    def add(self, name: str, found: Measurement) -> None:
        """Take in a whole measurement."""
        self.latest[name], basis = found, basis_of(name)
        if found.widths and found.is_settled:
            other = self._calibration.layout.conjugate(name)
            self._cones[other] = Diffraction(self._calibration, other, found.widths)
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
            self._keep(None, "ebits", bound["ebits"], bound["error"])
        advice = advise(self._calibration, self.latest, self._searches, self._cones)
        return {
            "distributions": {name: shown.get(name) for name in self.latest},
            "would_allow": bound | {"best": self._best_of(None).get("ebits")},
            "advice": asdict(advice),
        }

    def _keep(
        self, name: str | None, key: str, value: float, error: float = 0.0
    ) -> None:
        """A value is judged by its worse end, so that noise seldom makes a best."""
        score = (-value if key in _BETTER_LOW else value) - 2 * error
        self._best[name, key] = max((score, value), self._best.get((name, key), ()))

    def _best_of(self, name: str | None) -> dict[str, float]:
        return {key: best[1] for (of, key), best in self._best.items() if of == name}

    def _own(self, name: str, one: Measurement, loss: float | None) -> dict[str, Any]:
        rates, widths = one.rates, one.widths
        ridge = widths if one.ridge_error is not None else None
        width = error = None
        if ridge:
            source = partial(self._cones[name].source, ridge.ridge, ridge.slope)
            width = source()
            error = abs(source(1 + (one.ridge_error or 0.0)) - width)
        singles = math.sqrt(math.prod(rates.singles[side] for side in SIDES))
        figures: dict[str, Any] = asdict(rates) | {
            "heralding": rates.pairs / singles if ridge else None,
            "centre": widths and widths.centre,
            "sigma": widths and widths.sigma,
            "ridge": width,
            "ridge_error": error,
            "slope": ridge and ridge.slope,
            "cone_loss": loss,
            "settled": one.has_ridge,
        }
        for key in (
            ("pairs", "heralding", "cone_loss") if ridge and one.is_settled else ()
        ):
            if figures[key] is not None:
                self._keep(name, key, figures[key])
        if one.has_ridge:
            self._keep(name, "ridge", figures["ridge"], figures["ridge_error"])
        return figures | {"best": self._best_of(name)}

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
            reason = f"It needs all ridges, and lacks {', '.join(missing)}."
        else:
            ebits = allowed_bound(calibration, widths, losses)
            if not (reason := objection(calibration, widths, ebits)):
                errors = (one.ridge_error or 0.0 for one in found.values())
                error = math.hypot(*errors) / math.log(2)
                return {"ebits": max(ebits, 0.0), "error": error, "reason": None}
        return {"ebits": None, "error": None, "reason": reason}
