"""Recompute a run's certificate from its documents, for a referee to read.

This file stands alone: it needs NumPy and imports nothing from the rest of the package.
The derivation is in docs/certificate.md, whose steps the comments follow.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

__all__ = ["Rejected", "Verdict", "verify"]

Document = Mapping[str, Any]
DISTRIBUTIONS = ("x", "y", "kx", "ky")
COUNT_KINDS = ("raw", "subtracted")
LOG_ZERO = -1e12
SIGMAS = 3.7
OFFSETS = np.array(sorted([0, *(s * 2.0**k for s in (-1, 1) for k in range(-4, 5))]))


class Rejected(Exception):
    """The run breaks a rule of the certificate. The message says which."""


class Verdict(NamedTuple):
    """The ebits certified for each figure, and how many sweeps they rest on."""

    certified: dict[str, float]
    confidence: float
    counted: int
    left_out: int
    reasons: dict[str, str | None]
    """Why each figure is withheld, or None."""


def verify(documents: Iterable[tuple[str, Document]]) -> Verdict:
    """Check every sweep of a run, given all its parts in order, and bound E_f."""
    header, sweeps, others, declared = read(documents)
    bench, confidence = header["calibration"], header["settings"]["confidence"]
    require(0 < confidence < 1, "its confidence is not between 0 and 1")
    for label, values, most in (
        (
            "pixel_product",
            [bench["pixel_product"].get(axis, -1) for axis in "xy"],
            1e30,
        ),
        ("pixel_product_tolerance", [bench["pixel_product_tolerance"]], 1),
        ("leakage", [bench["leakage"].get(side, 0) for side in "ab"], 0.2),
        ("dead_time_ns", [bench["dead_time_ns"].get(side, 0) for side in "ab"], 1e5),
    ):
        require(
            all(0 <= value <= most for value in values), f"its {label} is impossible"
        )
    marginals = alice_entropies(sweeps, others, bench)
    top = math.log2(bench["pixels"])
    grid = np.linspace(0, top, max(math.ceil(32 * top), 1) + 1)
    certified, reasons = {}, {}
    for kind in COUNT_KINDS:
        # All first bets count in `plain`. Only those that diffraction cannot fool
        # count in `sound`.
        plain = dict.fromkeys(DISTRIBUTIONS, 0 * grid)
        sound = dict.fromkeys(DISTRIBUTIONS, 0 * grid)
        largest = dict.fromkeys(DISTRIBUTIONS, 0.0)
        charged, known = set(), {}
        for sweep, design, rows in sweeps:
            name = sweep["distribution"]
            bets = [(design, sweep["stake"])]
            if design.get("charged") and sweep.get("charged_stake"):
                bets.append(({**design, **design["charged"]}, sweep["charged_stake"]))
            for number, (bet, stake) in enumerate(bets):
                if (key := (id(design), number)) not in known:
                    known[key] = checked(bet, kind, sweep, bench, grid)
                thetas, weight, form = known[key]
                factor = log_factor(bet, stake[kind], thetas, rows, kind, bench)
                plain[name] = plain[name] + factor * (number == 0)
            if form:
                sound[name] = sound[name] + factor
                largest[name] = max(largest[name], weight)
                charged |= {name} if form == "charged" else set()
        entropies = join(grid, list(plain.values()), 1 - confidence)
        loss = {name: open_loss(others, name, bench) for name in DISTRIBUTIONS}
        if "cone" in bench:
            unseen = sum(loss[name] * largest[name] for name in charged)
            limit = join(grid, list(sound.values()), 1 - confidence) + unseen
            entropies = max(entropies, limit)
        reasons[kind] = next(failures(header, others, loss, largest, marginals), None)
        certified[kind] = 0.0 if reasons[kind] else ebits(bench, entropies)
    return Verdict(certified, confidence, len(sweeps), declared - len(sweeps), reasons)


def read(documents: Iterable[tuple[str, Document]]) -> tuple[Any, Any, Any, int]:
    """Return the header, finished sweeps, other rows and number of declarations."""
    header: Document = {}
    designs: dict[str, Document] = {}
    sweep: Document | None = None
    sweeps, rows, others = [], [], {}  # type: ignore[var-annotated]
    newest_batch, newest_row, declared, seen = -1, -1, 0, set()
    for stream, entry in events(documents):
        if stream == "start":
            sweep, header = None, header or entry
            bench = header["calibration"]
            require(entry["calibration"] == bench, "its parts differ in calibration")
        elif stream == "primary" and entry["acquisition"] > newest_row:
            newest_row = entry["acquisition"]
            newest_batch = max(newest_batch, entry["batch"])
            if sweep and entry["batch"] != sweep["batch"]:
                sweep = None
            if entry["phase"] != "monitor":
                (rows if sweep else others.setdefault(entry["batch"], [])).append(entry)
        elif stream == "sweeps":
            body = json.loads(entry["body"])
            label = f"the sweep of batch {body['batch']}"
            if entry["kind"] == "declare":
                if entry["body"] in seen:
                    continue  # A document that arrives twice counts once.
                seen.add(entry["body"])
                in_time = body["batch"] > newest_batch
                require(in_time, f"{label} was declared after its counts")
                sweep, rows, newest_batch = body, [], body["batch"]
                name, declared = body["distribution"], declared + 1
                designs[name] = body["design"] or designs[name]
                opened(designs[name]["mask_a"] + designs[name]["mask_b"], bench)
            elif entry["kind"] == "void" and body["batch"] in others:
                del others[body["batch"]]
            elif sweep and body["batch"] == sweep["batch"]:
                if entry["kind"] == "finish":
                    rows, design = (
                        rows[::-1] if sweep["reverse"] else rows,
                        designs[name],
                    )
                    keys = ("mask_a", "mask_b", "dwell")
                    same = all([row[k] for row in rows] == design[k] for k in keys)
                    same &= all(row["distribution"] == name for row in rows)
                    require(same, f"{label} was measured otherwise than declared")
                    sweeps.append((sweep, design, rows))
                sweep = None
    require(bool(header), "it has no start document")
    return header, sweeps, [row for batch in others.values() for row in batch], declared


def checked(design: Any, kind: str, sweep: Document, bench: Any, grid: Any) -> Any:
    """Step 1: check Kraft's inequality, and find the bet that tests each entropy.

    Also return the largest weight, and how the design stands up to diffraction.
    """
    name, label = sweep["distribution"], f"the sweep of batch {sweep['batch']}"
    require(min(design["dwell"]) > 0, f"a dwell of {label} is not positive")
    masks = [opened(design[f"mask_{side}"], bench) for side in "ab"]
    form, centre = form_of(design, *masks), design["centre"][kind]
    thetas, tested = centre + OFFSETS, []
    # A balanced design must also hold if the mirrors leak far more than is stated.
    more = [0.2] * (form == "balanced")
    leaks = [[*more, bench["leakage"].get(side, 0.0)] for side in "ab"]
    for corner in product(*leaks):
        alice, bob = (
            np.where(mask, 1, leak) * bench["coupling"].get(name, {}).get(side, 1.0)
            for mask, leak, side in zip(masks, corner, "ab", strict=True)
        )
        cover = (alice.T * design["unit"]) @ bob
        require(cover.min() > 0, f"the masks of {label} do not cover the grid")
        lengths = (alice.T * design["weights"][kind]) @ bob
        tested.append([worst_column(t * cover - lengths) for t in thetas])
    g = np.max(tested, axis=0)
    holds = g[len(OFFSETS) // 2] <= centre + 1e-9
    require(holds, f"the {kind} weights of {label} break Kraft's inequality")
    weight = (lengths - centre * cover).max() + centre
    if form == "charged":
        is_open = masks[0].all(axis=1) & masks[1].all(axis=1)
        weight = is_open @ design["weights"][kind] * cover.max() / sum(design["unit"])
    return np.interp(grid, g, thetas, left=np.nan), weight, form


def worst_column(exponents: Any) -> float:
    top = exponents.max(axis=0)
    return float((np.log2(np.exp2(exponents - top).sum(axis=0)) + top).max())


def form_of(design: Document, alice: Any, bob: Any) -> str | None:
    """Return "balanced", "charged" if lost light only costs ebits, or else None."""
    values = np.column_stack([design["unit"], *design["weights"].values()])
    sums: dict[tuple[bytes, bytes], Any] = {}
    for a, b, row in zip(alice, bob, values, strict=True):
        sums[a.tobytes(), b.tobytes()] = sums.get((a.tobytes(), b.tobytes()), 0) + row
    balanced = charged = True
    for a, b in zip(alice, bob, strict=True):
        own = sums[a.tobytes(), b.tobytes()]
        for mask, other in ((a, (~a, b)), (b, (a, ~b))):
            partner = sums.get((other[0].tobytes(), other[1].tobytes()), 0)
            balanced &= mask.all() or not mask.any() or abs(own + partner).max() <= 1e-9
        charged &= (a.all() and b.all()) or (own[0] == 0 and own.max() <= 0)
    return "balanced" if balanced else "charged" if charged else None


def opened(masks: list[str], bench: Document) -> Any:
    """Return one row of flags for each mask, true where a pixel is open."""
    rows = np.zeros((len(masks), bench["pixels"]), bool)
    for row, mask in zip(rows, masks, strict=True):
        for run in filter(None, mask.split(",")):
            start, stop = map(int, run.split(":"))
            require(0 <= start < stop <= len(row), f"the mask {mask} is off the grid")
            row[start:stop] = True
    return rows


def column(rows: list[Document], key: str) -> Any:
    return np.array([row[key] for row in rows], float)


def ready(rows: list[Document], side: str, bench: Document) -> Any:
    """Return the share of each dwell in which one detector was not dead."""
    dead = column(rows, f"singles_{side}") * bench["dead_time_ns"].get(side, 0) * 1e-9
    return np.maximum(1 - dead, 1e-3)


def live(rows: list[Document], bench: Document) -> Any:
    return column(rows, "dwell") * ready(rows, "a", bench) * ready(rows, "b", bench)


def kappa(bench: Document) -> float:
    return 2 * bench["windows"]["background"] / bench["windows"]["peak"]


def log_factor(
    design: Document, stake: float, thetas: Any, rows: Any, kind: str, bench: Document
) -> Any:
    """Step 2: ``ln`` of this sweep's factor of ``E``, for each candidate entropy."""
    require(0 <= stake < math.inf, "a stake is negative or not finite")
    if stake == 0:
        return np.zeros(len(thetas))
    x = design["weights"][kind] - np.outer(thetas, design["unit"])
    x *= stake / live(rows, bench)
    with np.errstate(all="ignore"):
        logs = column(rows, "coincidences") * np.log1p(-x)
        if kind == "subtracted":
            logs += column(rows, "accidentals") * np.log1p(x / kappa(bench))
        total = logs.sum(axis=1)
    return np.where(np.isfinite(total), total, LOG_ZERO)


def join(grid: Any, curves: list[Any], delta: float) -> float:
    """Step 3: an upper limit on the sum of the four entropies."""
    needed = math.log(10 * len(curves) / delta)
    caps = []
    for curve in curves:
        i = len(grid) - 1
        while i > 0 and curve[i] >= needed and curve[i - 1] >= needed:
            i -= 1
        cap = grid[i]
        if i > 0 and curve[i] >= needed:
            cap -= (curve[i] - needed) / (curve[i] - curve[i - 1]) * grid[1]
        caps.append((cap, np.interp(cap, grid, curve), curve))
    spare = sum(top for _, top, _ in caps) - math.log(1 / (0.9 * delta))
    low, high = 0.0, sum(cap for cap, _, _ in caps)
    total = high
    for _ in range(40 if spare > 0 else 0):
        depth, steepest = (low + high) / 2, 0.0
        for cap, top, curve in caps:
            for h in [max(cap - depth, 0), *grid[grid > cap - depth]]:
                if h < cap - 1e-12:
                    fall = (top - np.interp(h, grid, curve)) / (cap - h)
                    steepest = max(steepest, fall)
        low, high = (depth, high) if depth * steepest <= spare else (low, depth)
    return float(total - low)


def ebits(bench: Document, entropies: float) -> float:
    """Step 4: the witness."""
    products = [bench["pixel_product"][axis] for axis in "xy"]
    widen = 1 + bench["pixel_product_tolerance"]
    ceiling = sum(math.log2(2 * math.pi / (size * widen)) for size in products)
    return max(0.0, ceiling - entropies)


def failures(
    header: Document, rows: Any, loss: Any, largest: Any, marginals: Any
) -> Iterator[str]:
    """Step 5: say which of the conditions for a certificate fail."""
    bench, is_real = header["calibration"], not header["bench"]["simulated"]
    if (
        bench["pixels"] ** 2 * min(bench["pixel_product"][a] for a in "xy")
        < 2 * math.pi
    ):
        yield "no beam fits on the grid in both bases"
    for axis in "xy":
        least = math.log2(2 * math.pi / bench["pixel_product"][axis])
        if marginals[axis] + marginals[f"k{axis}"] < least - 0.1:
            yield f"Alice's beam breaks the uncertainty relation along {axis}"
    if is_real and bench.get("cone", "unknown") == "unknown":
        yield "the fibres' cone is not declared"
    if is_real and len(bench["dead_time_ns"]) < 2:
        yield "the dead time is not stated"
    for name in DISTRIBUTIONS:
        if any(alignment_loss(rows, name, side, bench) > 0.2 for side in "ab"):
            yield f"a fibre is misaligned in {name}"
        if loss[name] * largest[name] > 1:
            yield f"the beam overfills the cone in {name}"


def alice_entropies(sweeps: Any, others: Any, bench: Document) -> dict[str, float]:
    """Return the entropy of Alice's beam in each tree, as of its last sweep."""
    entropies, pixels = dict.fromkeys(DISTRIBUTIONS, math.inf), bench["pixels"]
    for name, last in {s["distribution"]: s["batch"] for s, _, _ in sweeps}.items():
        nodes: dict[Any, Any] = {}
        for row in [*others, *(row for _, _, rows in sweeps for row in rows)]:
            if row["node"] and row["distribution"] == name and row["batch"] <= last:
                nodes.setdefault(tuple(map(int, row["node"].split(","))), []).append(
                    row
                )
        coupling = [bench["coupling"].get(name, {}).get(s, [1] * pixels) for s in "ab"]

        def beam(a: int, b: int, span: int) -> Any:
            """Spread a square's rate evenly, unless all of its quarters are known."""
            half = span // 2
            quarters = list(product((a, a + half), (b, b + half), [half]))
            if half and all(quarter in nodes for quarter in quarters):  # noqa: B023
                return sum(beam(*quarter) for quarter in quarters)
            rates, rows = np.zeros(pixels), nodes.get((a, b, span))  # noqa: B023
            if rows:
                alice, bob = coupling  # noqa: B023
                efficiency = np.mean(alice[a : a + span]) * np.mean(bob[b : b + span])
                exposure = live(rows, bench).sum() * efficiency * span
                rates[a : a + span] = column(rows, "coincidences").sum() / exposure
            return rates

        rates = beam(0, 0, pixels)
        if len(shares := rates[rates > 0] / rates.sum()):
            entropies[name] = float(-shares @ np.log2(shares))
    return entropies


def control(rows: Any, phase: str, name: str, bench: Document) -> dict[Any, Any]:
    """Return the rows of one control, by the flags of their two masks."""
    groups: dict[Any, Any] = {}
    for row in rows:
        if (row["phase"], row["distribution"]) == (phase, name):
            masks = opened([row["mask_a"], row["mask_b"]], bench)
            groups.setdefault(tuple(mask.tobytes() for mask in masks), []).append(row)
    return groups


def open_loss(rows: Any, name: str, bench: Document) -> float:
    """Return a limit on what open mirrors lose: the pairs outside the cone's band."""
    if "acceptance" not in bench:
        return 0.0
    cone, total = min(bench["acceptance"].values()), 0.0
    is_round = bench["cone"] == "round"
    places = np.abs(np.arange(bench["pixels"]) + 0.5 - bench["pixels"] / 2)
    for axis in "xy" if is_round else name[-1]:
        reach = cone / 2 ** (is_round / 2) / bench["pixel_product"][axis] - 1 / cone
        inside, whole = places < reach, places >= 0
        if inside.all():
            continue
        other = axis if "k" in name else f"k{axis}"
        groups = control(rows, "band", other, bench)
        rates, variances = [], []
        for a, b in ((whole, whole), (~inside, whole), (inside, ~inside)):
            if not (group := groups.get((a.tobytes(), b.tobytes()))):
                return 1.0
            peak, seconds = (
                column(group, "coincidences").sum(),
                live(group, bench).sum(),
            )
            chance = column(group, "accidentals").sum() / kappa(bench)
            rates.append((peak - chance) / seconds)
            variances.append((peak + chance / kappa(bench) + SIGMAS**2) / seconds**2)
        if rates[0] <= 0:
            return 1.0
        share = max(sum(rates[1:]) / rates[0], 0.0)
        spread = sum(variances[1:]) + share**2 * variances[0]
        uneven = math.prod(
            max(c) / min(c) for c in bench["coupling"].get(other, {}).values()
        )
        total += (share + SIGMAS * math.sqrt(spread) / rates[0]) * uneven
    return min(total, 1.0)


def alignment_loss(rows: Any, name: str, side: str, bench: Document) -> float:
    """Return a lower limit on one fibre's loss, from the singles of scrambled masks."""
    rates, seconds = {}, {}
    for (mask, _), group in control(rows, "alignment", name, bench).items():
        dwell = column(group, "dwell")
        arriving = column(group, f"singles_{side}") / ready(group, side, bench)
        rates[mask], seconds[mask] = arriving @ dwell / dwell.sum(), dwell.sum()
    whole, dark = bytes([1] * bench["pixels"]), bytes(bench["pixels"])
    bright, closed = rates.pop(whole, 0.0), rates.pop(dark, 0.0)
    partners = {mask: bytes(1 - flag for flag in mask) for mask in rates if mask[0]}
    sums = [rates[m] + rates[other] for m, other in partners.items() if other in rates]
    if len(sums) < 4 or bright <= closed or "acceptance" not in bench:
        return 0.0
    leak, noise = math.sqrt(closed / bright), 4 / math.sqrt(bright * seconds[whole])
    kept = (2 * np.array(sums) / bright - (1 + leak) ** 2) / (1 - leak) ** 2
    error = math.hypot(1.5 * kept.std(ddof=1) / math.sqrt(len(kept)), SIGMAS * noise)
    even = min(bench["acceptance"][side] / math.pi, 1.0)
    return 1 - even / max(kept.mean() - error, even)


def events(documents: Iterable[tuple[str, Document]]) -> Iterator[tuple[str, Any]]:
    """Each start document's header, and each row with the name of its stream."""
    streams = {}
    for name, doc in documents:
        if name == "start":
            require(
                doc["ebitscan"]["format"] == 1, "its format is newer than this file"
            )
            yield "start", doc["ebitscan"]
        elif name == "descriptor":
            streams[doc["uid"]] = doc["name"]
        elif name == "event":
            yield streams[doc["descriptor"]], doc["data"]
        elif name == "event_page":
            for values in zip(*doc["data"].values(), strict=True):
                row = dict(zip(doc["data"], values, strict=True))
                yield streams[doc["descriptor"]], row


def require(condition: bool, reason: str) -> None:
    if not condition:
        raise Rejected(reason)
