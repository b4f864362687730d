"""Check a start document, and fill in what it may leave out."""

import math
from collections.abc import Mapping
from itertools import permutations, product
from numbers import Real
from typing import Any

Document = Mapping[str, Any]
KINDS = ("raw", "subtracted")
TINY = math.ulp(0)
"""As a lower limit, it allows any number above zero."""


class Rejected(Exception):
    """The run breaks a rule of the certificate. The message says which."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


def number(name: str, value: Any, low: float = 0, high: float = math.inf) -> Any:
    """Return `value` if it is a finite number between the limits."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    is_possible = is_number and math.isfinite(value) and low <= value <= high
    require(is_possible, f"its {name} is impossible")
    return value


def whole(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    require(number(name, value, low, high) % 1 == 0, f"its {name} is not whole")
    return int(value)


def bench_of(header: Document) -> Document:
    """Check a header. Return all of it that must be the same in every part."""
    settings, is_simulated = header["settings"], header["bench"]["simulated"]
    for key in ("plan", "mode", "estimator"):
        require(isinstance(header[key], str), f"its {key} is no text")
    require(isinstance(header["versions"], Mapping), "its versions are malformed")
    for key in ("part", "extra_seconds", "drift_tolerance"):
        number(key, header[key])
    number("added_seconds", header.get("added_seconds", 0))
    number("confidence", settings["confidence"], TINY, math.nextafter(1, 0))
    number("time", settings["seconds"], TINY, 366 * 86400)
    if settings["target"] is not None:
        number("target", settings["target"], TINY)
    require(settings["favour"] in KINDS, "it favours an unknown kind of counts")
    require(isinstance(is_simulated, bool), "it does not say whether it is simulated")
    layout = _layout(header)
    stated = _calibration(header["calibration"], layout)
    return {**layout, **stated, "simulated": is_simulated}


def _layout(header: Document) -> Document:
    """Return the conjugate pairs, their distributions, and the crossed tables."""
    pairs, names = header["conjugate_pairs"], header["distributions"]
    for axis, pair in pairs.items():
        is_conjugate = axis in ("x", "y") and pair == [axis, f"k{axis}"]
        require(is_conjugate, f"the distributions {pair} are not conjugate")
    paired = [pairs[axis][basis] for basis in (0, 1) for axis in sorted(pairs)]
    require(names and names == paired, "its distributions are not those of its pairs")
    ports, known = header["detectors"], [{side: {"side": side} for side in "ab"}]
    if header["calibration"].get("guard_ns"):  # Only live time adds up over ports.
        both = product("ab", ("on", "off"))
        known.append({f"{s}_{p}": {"side": s, "port": p} for s, p in both})
    require(ports in known, "it has other detectors than a and b")
    # In a crossed table the sides differ in basis or in axis, but not in both.
    crossed = {
        f"{alice}/{bob}": (alice, bob)
        for alice, bob in permutations(names, 2)
        if alice[-1] == bob[-1] or ("k" in alice) == ("k" in bob)
    }
    return {"pairs": pairs, "names": names, "crossed": crossed, "ports": ports}


def _calibration(given: Document, layout: Document) -> Document:
    pixels, kept = whole("pixels", given["pixels"], 1, 2**14), given["windows"]
    cone, guard = given.get("cone"), given.get("guard_ns")
    require(cone in (None, "round", "slit", "none", "unknown"), "its cone is unknown")
    least, most = given.get("background_ratio", (1, 1))
    bench: dict[str, Any] = {
        "pixels": pixels,
        "cone": cone,
        "guard_ns": None if guard is None else number("guard_ns", guard, 1e-9, 1e5),
        "same_direction": given.get("same_direction") is True,
        "background_ratio": (
            number("background_ratio", least, 0, 1),
            number("background_ratio", most, 1, 2),
        ),
        "pixel_product": {
            axis: number("pixel_product", given["pixel_product"].get(axis), TINY)
            for axis in layout["pairs"]
        },
        "acceptance": {
            side: number("acceptance", given["acceptance"][side], 1e-9)
            for side in "ab"
            if cone in ("round", "slit")
        },
        "windows": {"bin_ps": number("bin_ps", kept["bin_ps"], TINY)},
        "coupling": {},
    }
    for key, low in {"first_bin": 0, "background": 1, "gap": 0, "peak": 1}.items():
        bench["windows"][key] = whole(f"window's {key}", kept[key], low)
    key = "pixel_product_tolerance"
    bench[key] = number(key, given[key], 0, 1)
    for key, top in (("coupling_tolerance", 1), ("drift_per_minute", 10), ("risk", 1)):
        bench[key] = number(key, given.get(key, 0), 0, top)
    for key in ("leakage", "leakage_most", "dead_time_ns", "dead_time_least_ns"):
        stated, high = given.get(key, {}), 0.2 if "leakage" in key else 1e5
        bench[key] = {s: number(key, stated[s], 0, high) for s in "ab" if s in stated}
    turned = given.get("deflection", {})
    bench["slm"] = {s: number("deflection", turned[s]) for s in "ab" if s in turned}
    bench |= _measured(given, layout)
    for name in layout["names"]:
        curves = given["coupling"].get(name)
        for side in (s for s in "ab" if curves is not None and s in curves):
            curve = [number("coupling", value, TINY) for value in curves[side]]
            require(len(curve) == pixels, "its coupling does not fit its pixels")
            bench["coupling"][name, side] = curve
    return bench


def _measured(given: Document, layout: Document) -> Document:
    """Return the limits of the pixel products, the cones' edges and the pair loss."""

    def limits(name: str, values: Any, least: float, most: float = 1e9) -> list[float]:
        low, high = values
        return [number(name, low, least, most), number(name, high, low, most)]

    products, loss = given.get("measured_product", {}), given.get("pair_loss_ns")
    return {
        "measured_product": {
            axis: limits("measured_product", products[axis], 1e-300)
            for axis in products.keys() & layout["pairs"].keys()
        },
        "cone_edges_px": {
            (name, side): [*limits("cone", edges[:-1], -1e9), number("cone", edges[-1])]
            for name, sides in given.get("cone_edges_px", {}).items()
            for side, edges in sides.items()
            if name in layout["names"] and side in ("a", "b")
        },
        "other_axis_loss": {
            name: number("other_axis_loss", share, 0, 1)
            for name, share in given.get("other_axis_loss", {}).items()
            if name in layout["names"]
        },
        "pair_loss_ns": [0] if loss is None else limits("pair_loss", loss, -1e5, 1e5),
        "start_stop": given.get("start_stop") is True,
    }
