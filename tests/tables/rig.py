"""Simulated benches for table scans. They share only the states with the plan."""

import math
from dataclasses import asdict, dataclass, field

import numpy as np
from bluesky.plan_stubs import null
from ophyd.sim import NullStatus

from ebitscan.callbacks import TableWitness
from ebitscan.tables.bases import basis_state
from ebitscan.tables.counts import PLACE_KEYS
from ebitscan.tables.design import Design


def isotropic(d, fidelity):
    phi = np.eye(d).ravel() / math.sqrt(d)
    target = np.outer(phi, phi)
    return fidelity * target + (1 - fidelity) * (np.eye(d * d) - target) / (d * d - 1)


def formation_of_qubits(rho):
    """Wootters' exact formula."""
    flip = np.kron(*[np.array([[0, -1j], [1j, 0]])] * 2)
    roots = np.sort(np.abs(np.linalg.eigvals(rho @ flip @ rho.conj() @ flip))) ** 0.5
    concurrence = max(roots[3] - roots[:3].sum(), 0)
    p = (1 + math.sqrt(1 - min(concurrence, 1) ** 2)) / 2
    return -sum(q * math.log2(q) for q in (p, 1 - p) if q)


def formation_of_isotropic(d, fidelity):
    """Terhal and Vollbrecht's straight piece, for d > 2 and a high fidelity."""
    assert fidelity > 4 * (d - 1) / d**2
    return math.log2(d) - (1 - fidelity) * d * math.log2(d - 1) / (d - 2)


@dataclass
class Source:
    """`pairs` is the mean count of a whole table in one round, with no loss.

    `efficiency` and `optics` take a side and the state asked for. They give its
    efficiency, and the state that is really detected.
    """

    rho: np.ndarray
    pairs: float = 1000.0
    efficiency: object = field(default=lambda side, state: 1.0)
    optics: object = field(default=lambda side, state: state)

    def means(self, a, b):
        """The mean coincidences, and Alice's and Bob's singles."""
        d, losses = len(a), (self.efficiency("a", a), self.efficiency("b", b))
        a, b = self.optics("a", a), self.optics("b", b)
        rho, both = self.rho.reshape(d, d, d, d), np.kron(a, b)
        chances = (
            both.conj() @ self.rho @ both * math.prod(losses),
            10 * losses[0] * np.einsum("i,ijkj,k", a.conj(), rho, a),
            10 * losses[1] * np.einsum("j,ijil,l", b.conj(), rho, b),
        )
        return self.pairs * np.real(chances).clip(0)


class MeasuredSource:
    """Gives each cell the mean count of real tables, indexed [basis, a, b]."""

    def __init__(self, tables, rounds):
        self.tables, d = tables / rounds, len(tables[0])
        self.states = np.array(
            [basis_state(d, k, a) for k in range(len(tables)) for a in range(d)]
        )

    def means(self, a, b):
        d = len(a)
        (k, a), (other, b) = (
            divmod(abs(self.states @ state).argmax(), d) for state in (a.conj(), b)
        )
        mean = self.tables[k, a, b] if k == other else self.tables[other].mean()
        return np.array([mean, 0, 0])


def uneven(lowest, seed):
    """Each state gets its own efficiency, high or low, the same on both sides."""
    known, random = {}, np.random.default_rng(seed)

    def efficiency(side, state):
        state = state if side == "a" else state.conj()
        key = tuple(np.round(state, 6) + 0)
        return known.setdefault(key, random.choice([lowest, 1.0]))

    return efficiency


class Bench:
    """Two plan stubs and a counter, around a source."""

    name, parent, simulated = "counter", None, True

    def __init__(self, source, seed=0, singles=False, brightness=lambda row: 1.0):
        self.source, self.brightness = source, brightness
        self.random, self.states, self.rows = np.random.default_rng(seed), {}, 0
        self.keys = ["coincidences", "singles_a", "singles_b"][: 3 if singles else 1]

    @property
    def devices(self):
        return self.project_a, self.project_b, self

    def project_a(self, state):
        self.states["a"] = state
        yield from null()

    def project_b(self, state):
        self.states["b"] = state
        yield from null()

    def trigger(self):
        means = self.source.means(self.states["a"], self.states["b"])
        self.values = self.random.poisson(means * self.brightness(self.rows)).tolist()
        self.rows += 1
        return NullStatus()

    def read(self):
        pairs = zip(self.keys, self.values, strict=False)
        return {key: {"value": value, "timestamp": 0.0} for key, value in pairs}

    def describe(self):
        return {
            k: {"source": "test", "dtype": "number", "shape": []} for k in self.keys
        }


def design(dimension, **changes):
    usual = {"bases": "all", "rounds": 10, "seed": 0, "efficiency_ratio": 1.0}
    usual |= {"trust": "both", "overlap": None, "confidence": 0.99}
    return Design(dimension, **usual | changes)


def cell_means(source, plan):
    """The source's means in every cell of a design."""
    d, cells = plan.dimension, map(plan.cell, range(plan.size))
    return np.array(
        [
            source.means(basis_state(d, k, a), basis_state(d, other, b).conj())
            for k, a, other, b in cells
        ]
    )


def offline(plan, means, random, singles=False, brightness=1.0):
    """A witness that has read a whole run, made without a RunEngine.

    `means` is by cell, or by row and cell. `brightness` is by row.
    """
    places = np.concatenate([plan.order(round_) for round_ in range(plan.rounds)])
    rows = np.arange(places.size)
    means = means[places] if means.ndim == 2 else means[rows, places]
    values = random.poisson(means.T * brightness)
    keys = ["coincidences", "singles_a", "singles_b"][: 3 if singles else 1]
    cells = np.array([plan.cell(place) for place in range(plan.size)])[places]
    columns = [rows // plan.size, *cells.T, *values]
    data = dict(zip([*PLACE_KEYS, *keys], (c.tolist() for c in columns), strict=False))
    bench = {"name": "counter", "simulated": True, "projections": []}
    header = {"format": 4, "plan": "table", "settings": asdict(plan), "part": 0}
    header |= {"previous": None, "first": None}
    header["bench"] = bench | {"keys": {key: key for key in keys}}
    witness = TableWitness()
    witness("start", {"uid": "offline", "time": 0.0, "ebitscan": header})
    witness("descriptor", {"uid": "rows", "run_start": "offline", "name": "primary"})
    witness("event_page", {"descriptor": "rows", "time": rows.tolist(), "data": data})
    return witness


def drift(kind, rows, random):
    """The brightness in each row of a run."""
    time = np.arange(rows) / rows
    if kind == "swing":
        turns, phase = random.uniform(0.5, 20), random.uniform()
        return 1 + 0.3 * np.sin(2 * np.pi * (turns * time + phase))
    if kind == "fade":
        return 1 - 0.5 * time
    if kind == "dropout":
        return 1.0 - (abs(time - random.uniform()) < 0.03)
    if kind == "step":
        return np.where(time < random.uniform(), 1.0, 20.0)
    assert kind == "steady"
    return np.ones(rows)
