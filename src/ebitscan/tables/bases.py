"""Mutually unbiased bases."""

import math

import numpy as np
from numpy.typing import NDArray

State = NDArray[np.complex128]


def most_bases(dimension: int) -> int:
    """Return how many bases `basis_state` knows: all of them for a prime, else two."""
    is_prime = all(dimension % n for n in range(2, math.isqrt(dimension) + 1))
    return dimension + 1 if is_prime else 2


def basis_state(dimension: int, basis: int, outcome: int) -> State:
    """Return a unit vector, by its amplitudes in the computational basis.

    That is basis 0. Basis 1 is its Fourier transform, and each further one adds a
    quadratic phase. For a qubit they are H and V, D and A, and the circular states.
    """
    modes = np.arange(dimension)
    if basis == 0:
        return (modes == outcome).astype(complex)
    half_turns = 2 * outcome * modes + (basis - 1) * modes * (modes + dimension)
    phases = np.pi * (half_turns % (2 * dimension)) / dimension
    return np.exp(1j * phases) / math.sqrt(dimension)
