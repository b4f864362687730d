"""Each distribution's entropies, widths and rates."""

from typing import NamedTuple

from ...core.controls.counts import OPEN
from ...core.records import COUNT_KINDS, SIDES
from ...core.witness.entropy import conditional_entropy
from ..results.joint import ridge_width, width
from ..results.view import RunView


class Quantities(NamedTuple):
    """Entropies are ``H(A|B)`` in bits. What is unknown or withheld is None."""

    subtracted_entropy: float | None = None
    subtracted_sigma: float | None = None
    raw_entropy: float | None = None
    raw_sigma: float | None = None
    fit_entropy: float | None = None
    fit_reduced_chi2: float | None = None
    beam_a_px: float | None = None
    beam_b_px: float | None = None
    ridge_px: float | None = None
    singles_a_hz: float | None = None
    singles_b_hz: float | None = None
    coincidences_hz: float | None = None
    accidentals_hz: float | None = None
    accidental_share: float | None = None


def quantities(view: RunView, name: str) -> Quantities:
    return Quantities(
        **_entropies(view, name), **_shape(view, name), **_rates(view, name)
    )


def _entropies(view: RunView, name: str) -> dict[str, float]:
    """Those that give the run's estimate."""
    found: dict[str, float] = {}
    for kind in COUNT_KINDS:
        if view.shows_estimate(kind) and (entropy := view.entropy(name, kind)):
            found[f"{kind}_entropy"], found[f"{kind}_sigma"] = entropy
    return found


def _shape(view: RunView, name: str) -> dict[str, float]:
    joint = view.joints.get(name)
    if not joint or joint.source == "scout" or not joint.tables["subtracted"].any():
        return {}
    table = joint.tables["subtracted"]
    found = {
        "beam_a_px": width(table.sum(axis=1)),
        "beam_b_px": width(table.sum(axis=0)),
        "ridge_px": ridge_width(table),
    }
    if joint.misfit is not None:
        found["fit_reduced_chi2"] = joint.misfit
        if not view.is_withheld("subtracted"):
            found["fit_entropy"] = conditional_entropy(table)
    return found


def _rates(view: RunView, name: str) -> dict[str, float]:
    """With all mirrors open, and corrected for dead time."""
    found = {}
    for opened in view.certificate.controls.of(OPEN, name).values():
        found = {f"singles_{side}_hz": opened.singles(side) for side in SIDES}
        found["coincidences_hz"] = opened.coincidences / opened.live
        found["accidentals_hz"] = opened.chance / opened.live
        if opened.coincidences > opened.chance:
            found["accidental_share"] = opened.chance / opened.coincidences
    return found
