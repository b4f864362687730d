"""Distillable entanglement and steering, which raw counts certify at no extra cost.

The entropic witness is at most the coherent information (Berta et al., Nat. Phys. 6,
659), which is a rate of distillation (Devetak and Winter, Proc. R. Soc. A 461, 207).
A positive witness also shows steering (Schneeloch et al., PRL 110, 130407).
"""

from dataclasses import replace

from .certify import Bound, certify

STEERING = {"A|B": "B steers A", "B|A": "A steers B"}
IMPLICATIONS_ASSUME = (
    "Distillable entanglement and steering hold for raw counts only. The first is a "
    "rate per detected pair, for many independent pairs and ideal error correction. "
    "Both rest on fair sampling, so neither closes the detection loophole."
)


def with_implications(raw: Bound) -> Bound:
    """An entropic bound from raw counts, with `distillable` and `steering` set.

    A subtracted bound describes a state that nobody holds, and implies neither.
    """
    if raw.certified is None or raw.reason:
        return raw
    steering = STEERING[raw.direction] if raw.certified > 0 else None
    return replace(raw, distillable=raw.certified, steering=steering)


def implications(bound: Bound) -> dict[str, str]:
    """Each further claim that `bound` certifies, by its title.

    Whoever prints any of them also prints `IMPLICATIONS_ASSUME`.
    """
    claims = {}
    if bound.distillable:
        claims["Distillable entanglement"] = certify(bound.distillable).claim()
    if bound.steering:
        claims["Steering"] = bound.steering
    return claims
