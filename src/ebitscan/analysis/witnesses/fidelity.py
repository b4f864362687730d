"""From the mean mismatch rate in unbiased bases to fidelity, and what that bounds.

Each party has ``d`` outcomes. docs/explanation/count-tables.md has the derivations.
"""

import math

from ...core.witness.entropy import entropy


def fidelity_limit(error: float, bases: int, d: int, overlap: float | None) -> float:
    """The least fidelity, if Bob's bases are the conjugates of Alice's.

    For any other unbiased bases of Bob's the value is no fidelity, but it still
    bounds the Schmidt number and the entanglement of formation as one would.
    `overlap` is the largest squared overlap, or None for unbiased bases.
    """
    bias = 0.0 if overlap is None else max(overlap * d - 1, 0.0)
    if bias >= 1:
        return 0.0
    return max(1 - bases * error / ((bases - 1) * (1 - bias)), 0.0)


def untrusted_error(error: float, d: int) -> float:
    """The mismatch rate that conjugate bases could reach, whatever Bob measured."""
    error = min(error, 1 - 1 / d)
    return 2 * error - error**2 * d / (d - 1)


def schmidt_number(fidelity: float, d: int) -> int:
    """The least Schmidt number of a state with this fidelity."""
    return max(math.ceil(d * fidelity - 1e-9), 1)


def formation(fidelity: float, d: int) -> float:
    """The least entanglement of formation, in ebits: that of the isotropic state."""
    if fidelity <= 1 / d + 1e-12:
        return 0.0
    if d > 2 and fidelity > 4 * (d - 1) / d**2:
        # This line is the convex hull. The curve below would overstate here.
        return math.log2(d) - (1 - fidelity) * d * math.log2(d - 1) / (d - 2)
    largest = (math.sqrt(fidelity) + math.sqrt((d - 1) * (1 - fidelity))) ** 2 / d
    rest = max(1 - largest, 0.0)
    return entropy([1 - rest, rest]) + rest * math.log2(d - 1)


def hashing_rate(fidelity: float, d: int) -> float:
    """The least distillable entanglement, in ebits."""
    if fidelity <= 1 / d:
        return 0.0
    rest = 1 - fidelity
    lost = entropy([fidelity, rest]) + rest * math.log2(d * d - 1)
    return max(math.log2(d) - lost, 0.0)
