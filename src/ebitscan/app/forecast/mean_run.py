"""Take the ridge plan through a run in which every row counts its mean.

The schedule, the masks, the controls and the certificate are those of a real run.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.judge import Judge
from ...core.masks import interval
from ...core.records import (
    COUNT_KINDS,
    SIDES,
    Block,
    Experiment,
    Note,
    Rows,
    Sweep,
)
from ...core.records.layout import is_momentum
from ...core.witness.bound import entropy_grid
from ...core.witness.sums import Gathered, Sums, SweepEvaluator
from ...plans.acquisition import Acquisition
from ...plans.arguments import check_devices
from ...plans.devices import Bench
from ...sampling import Batch, Budget, Controlled
from ...sampling.monitors import with_monitors
from ...sampling.ridge.known import KnownRidgeSampler
from ...views.results.view import RunView
from .allowances import Allowances
from .mean_bench import MeanBench


def mean_run(bench: Bench, experiment: Experiment, means: MeanBench) -> RunView:
    """Return the run as it ends. `bench` gives only its timing, and is not touched."""
    calibration, goal, seconds = (
        experiment.calibration,
        experiment.goal,
        experiment.seconds,
    )
    names, allowances = calibration.layout.distributions, Allowances(means)
    ridge = KnownRidgeSampler(
        means.small, goal, seconds, means.guesses(), calibration.pixels
    )

    def allowance(name: str) -> float:
        return allowances.bits(name, ridge.efforts[name])

    judge = _MeanJudge(experiment, _ThinnedEvaluator(experiment, means, allowance))
    sampler = Controlled(ridge, judge)
    clock, notes = _Clock(bench, experiment, means), list[Note]()
    ending = None if all(r.pairs for r in means.rates.values()) else "dark"
    while not ending and (batch := sampler.propose(clock.budget())):
        while sampler.notes:
            kind, body = sampler.notes.pop(0)
            if kind == "stage":
                body["shape"] += sum(map(allowance, names))
            notes.append(Note(kind, clock.now, body))
        rows = clock.measure(batch)
        judge.take(rows, batch)
        sampler.absorb(Block(rows, batch.sweep))
    return RunView(
        experiment,
        clock.now,
        judge.certificate,
        dict.fromkeys(names),
        ending=ending or sampler.ending,
        coincidences={name: math.ceil(means.rates[name].pairs) for name in names},
        notes=notes,
        scouted=frozenset(names),
    )


class _Clock:
    """Gives each batch its rows, and charges the time that the bench would take."""

    def __init__(self, bench: Bench, experiment: Experiment, means: MeanBench) -> None:
        mode, self._seconds = check_devices(bench, (), None), experiment.seconds
        start = Acquisition(bench, mode, seconds=self._seconds).planned_budget()
        guard = (experiment.calibration.guard_ns or 0.0) * 1e-9
        a, b = (
            guard * max(rates.singles[side] for rates in means.rates.values())
            for side in SIDES
        )
        self._start, self._means = replace(start, busy=(a, b)), means
        self._bases: tuple[bool, ...] = ()
        self.now = 0.0

    def budget(self) -> Budget:
        left = self._start.seconds * (1 - self.now / self._seconds)
        is_one = len(set(self._bases)) == 1
        momentum = self._bases[0] if is_one else None
        return replace(self._start, seconds=left, momentum=momentum)

    def measure(self, batch: Batch) -> Rows:
        budget, requests = self._start, batch.requests
        if not batch.is_control:
            budget = replace(budget, pixels=self._means.small.pixels)
        rows, counting = self._means.rows(requests, is_small=not batch.is_control)
        monitors = len(with_monitors(batch, 1, budget.per_row)) - len(requests)
        self.now += (
            counting * budget.slack
            + budget.moving_time([(row.mask_a, row.mask_b) for row in requests])
            + monitors * budget.monitor
            + self._turn(batch.distribution)
        )
        rows = replace(rows, bench_time=self.now - counting + rows.dwell.cumsum())
        return rows.select(batch.sweep.order) if batch.sweep else rows

    def _turn(self, distribution: str) -> float:
        names = distribution.split("/")
        before, self._bases = self._bases, tuple(map(is_momentum, names * 2))[:2]
        return self._start.per_basis * (before != self._bases)


class _MeanJudge(Judge):
    """Takes rows with no documents. A steady source needs no watch."""

    def __init__(self, experiment: Experiment, evaluator: "_ThinnedEvaluator") -> None:
        super().__init__(experiment)
        self._evaluator, self._small = evaluator, evaluator.pixels

    def take(self, rows: Rows, batch: Batch) -> None:
        if not batch.is_control:
            # The controls use every row with open mirrors, so they must know these.
            is_open = rows.are_open(self._small)
            opened = interval(0, self.calibration.pixels)
            a, b = (np.where(is_open, opened, m) for m in (rows.mask_a, rows.mask_b))
            rows = replace(
                rows, mask_a=a, mask_b=b, node=np.full(len(rows), "", object)
            )
        self.reader.bench_time = float(rows.bench_time.max())
        self._accept(Block(rows, batch.sweep))


class _ThinnedEvaluator(SweepEvaluator):
    """Judges sweeps on the thinned pixels, and gives their sums for all pixels."""

    def __init__(
        self,
        experiment: Experiment,
        means: MeanBench,
        allowance: Callable[[str], float],
    ) -> None:
        super().__init__(experiment.calibration)
        self._means, self._allowance = means, allowance
        self._small, self.pixels = SweepEvaluator(means.small), means.small.pixels
        self._small_grid = entropy_grid(means.small.pixels)

    def sums(self, sweep: Sweep, rows: Rows, window_share: float) -> Sums:
        name = sweep.distribution
        stand_in = replace(sweep, distribution=self._means.stand_ins[name])
        found = self._small.sums(stand_in, rows, window_share)
        bits = {
            k: self._means.bits[name, k] + self._allowance(name) for k in COUNT_KINDS
        }

        def raised(gathered: Gathered) -> Gathered:
            return {
                (name, kind): replace(
                    own,
                    log_e=np.interp(
                        self._grid - bits[kind], self._small_grid, own.log_e
                    ),
                    moment=own.moment + bits[kind] * own.slope,
                )
                for (_, kind), own in gathered.items()
            }

        return Sums(
            raised(found.evidence),
            raised(found.sound),
            raised(found.wide),
            largest={(name, k): own + bits[k] for (_, k), own in found.largest.items()},
            balanced=frozenset([name]),
            sweeps=Counter([name]),
        )
