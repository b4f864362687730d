"""A warm start: an earlier run's fits stand in for scouting, if they pass a test.

They only shape the masks. No count of the earlier run is evidence.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...core.errors import InputError
from ...core.records import Calibration, Floats, Goal, Rows
from ..batches import Batch, Budget
from . import fit_tuning
from .drift import drifted
from .fit import fit
from .model import PARAMETERS, Model
from .sampler import RidgeSampler
from .scout import Scout

logger = logging.getLogger("ebitscan")

_DIGITS, _LARGEST = 5, 1e6


class EarlierFit(NamedTuple):
    """All that is taken from an earlier run, for one distribution."""

    segments: Floats
    doubt: float

    def to_document(self) -> dict[str, Any]:
        segments = self.segments.round(_DIGITS).tolist()
        return {"segments": segments, "doubt": round(self.doubt, _DIGITS)}

    @classmethod
    def from_document(cls, entry: Mapping[str, Any]) -> Self:
        segments, doubt = np.array(entry["segments"], float), float(entry["doubt"])
        if not (
            segments.shape[1:] == (PARAMETERS,)
            and len(segments) <= fit_tuning.MOST_SEGMENTS
            and (np.abs(segments) < _LARGEST).all()
            and 0 <= doubt < _LARGEST
        ):
            raise ValueError("its segments are not those of a fit")
        return cls(segments, doubt)


class WarmStart(NamedTuple):
    """What a run's settings record under "start_from"."""

    uid: str
    pixels: int
    fits: Mapping[str, EarlierFit]

    def to_document(self) -> dict[str, Any]:
        fits = {name: own.to_document() for name, own in self.fits.items()}
        return {"uid": self.uid, "pixels": self.pixels, "fits": fits}

    @classmethod
    def from_document(cls, entry: Mapping[str, Any]) -> Self:
        try:
            fits = {n: EarlierFit.from_document(f) for n, f in entry["fits"].items()}
            return cls(str(entry["uid"]), int(entry["pixels"]), fits)
        except KeyError as error:
            raise InputError(f"the record of start_from lacks {error}") from None
        except (AttributeError, OverflowError, TypeError, ValueError) as error:
            raise InputError(f"the record of start_from is damaged: {error}") from None


class WarmScout(Scout):
    """Keeps to an earlier fit, until its own readings contradict or surpass that."""

    def __init__(
        self, calibration: Calibration, name: str, earlier: EarlierFit
    ) -> None:
        super().__init__(calibration, name)
        self._earlier, self._has_swept = earlier, False
        self.is_warm, self.has_moved = True, False

    def absorb(self, rows: Rows) -> None:
        super().absorb(rows)
        self._has_swept |= rows.phase[0] == "sweep"

    def start_afresh(self) -> None:
        """Forget the earlier fit, and the tests that were made of it."""
        self.is_warm, self.has_moved = False, True
        self._model, self._fitted_correlators = None, 0
        self._first_probe = self.readings.correlators

    def model(self) -> Model:
        if self.is_warm and not self._is_fitted:
            self._follow_drift()
        return super().model()

    def _follow_drift(self) -> None:
        earlier, readings = self._earlier, self.readings
        data = readings.data()
        start = self._model.segments if self._model else earlier.segments
        model = drifted(earlier.segments, data)
        usual = fit_tuning.USUAL_DOUBT * len(start) / (readings.pairs + 1)
        if self._has_swept or (model and usual < earlier.doubt):
            self.is_warm = False
            start = model.segments if model else start
            self._model = fit(start, self._first_segment(), data)
        elif model:
            worse = max(earlier.doubt - fit_tuning.COLD_DOUBT * len(start), 0.0)
            self._model = replace(model, unexplained=model.unexplained + worse)
        else:
            return self.start_afresh()
        self._is_fitted, self._fitted_correlators = True, readings.correlators


class WarmRidgeSampler(RidgeSampler):
    """Starts from earlier fits, and notes each distribution that has moved since."""

    def __init__(
        self, calibration: Calibration, goal: Goal, seconds: float, start: WarmStart
    ) -> None:
        super().__init__(calibration, goal, seconds)
        self._uid = start.uid
        self._unmoved = {
            name: WarmScout(calibration, name, start.fits[name])
            for name in self.scouts
            if name in start.fits
        }
        self.scouts |= self._unmoved

    def recall(self, kind: str, body: Mapping[str, Any]) -> None:
        super().recall(kind, body)
        if kind == "moved":
            scout = self._unmoved.pop(str(body.get("distribution")), None)
            if scout and not scout.has_moved:
                scout.start_afresh()

    def learning(self, budget: Budget) -> Batch | None:
        batch = super().learning(budget)
        for name in [n for n, scout in self._unmoved.items() if scout.has_moved]:
            logger.warning(
                "the light in %s has changed since run %s, so it is scouted afresh",
                name,
                self._uid[:8],
            )
            self.note("moved", distribution=name)
        return batch
