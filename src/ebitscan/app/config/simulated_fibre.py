"""Let the fibre that a user describes be the one that is simulated."""

from collections.abc import Mapping
from typing import Any

from ...analysis.files import read_table
from ...drivers.frames import WIDTH_UM
from .optics import declared_cone, fibre_acceptance, simulated_pitch
from .schema import DEFAULT_PIXELS, BenchFile, FlawsTable, OpticsTable

_PRESET_LENS_MM = 10.0
"""The presets' cones are those of a fibre behind this lens, as in the paper."""
FIBRE_KEYS = {"fibre_core_um", "fibre_lens_mm"}


def with_users_fibre(settings: BenchFile, own: Mapping[str, Any]) -> BenchFile:
    """Return `settings` with the cone of ``[optics]`` in ``[flaws]`` too.

    `own` is what the user wrote. A cone in their own ``[flaws]`` stays the true one,
    so that a wrong statement can be simulated.
    """
    source = settings.source
    if source is None or settings.lab:
        return settings
    given, flaws = own.get("flaws", {}).keys(), settings.flaws or FlawsTable()
    optics, true = settings.optics, dict[str, Any]()
    if "acceptance_rad_per_px" not in given:
        optics = _over_presets_fibre(optics, flaws)
        settings = settings.model_copy(update={"optics": optics})
        if optics.acceptance_rad_per_px or optics.fibre_core_um:
            pixels, tables = optics.pixels, source.tables
            pixels = pixels or (len(read_table(tables.x)) if tables else DEFAULT_PIXELS)
            widths = declared_cone(settings, simulated_pitch(settings, pixels))[1] or {}
            is_even = widths["a"] == widths["b"]
            true["acceptance_rad_per_px"] = (
                widths["a"] if is_even else optics.acceptance_rad_per_px
            )
    if optics.cone and "cone" not in given and (true or flaws.acceptance_rad_per_px):
        true["cone"] = optics.cone
    if not true:
        return settings
    return settings.model_copy(update={"flaws": flaws.model_copy(update=true)})


def _over_presets_fibre(optics: OpticsTable, flaws: FlawsTable) -> OpticsTable:
    """Take from the preset's fibre what the user's optics leave open."""
    preset, given = flaws.acceptance_rad_per_px, optics.model_fields_set
    changes_cone = given & {*FIBRE_KEYS, "pitch_um"}
    if optics.acceptance_rad_per_px or not (changes_cone and isinstance(preset, float)):
        return optics
    usual = WIDTH_UM / DEFAULT_PIXELS, OpticsTable().wavelength_nm
    core = preset / fibre_acceptance(1.0, _PRESET_LENS_MM, *usual)
    fibre = {"fibre_core_um": round(core, 3), "fibre_lens_mm": _PRESET_LENS_MM}
    return optics.model_copy(update={k: fibre[k] for k in FIBRE_KEYS - given})
