"""A ridge run's distributions are fitted to all of its rows, and only on demand."""

import numpy as np
import pytest

from ebitscan.callbacks import Witness
from ebitscan.core.records import Rows
from ebitscan.core.records.rows import KEPT_COLUMNS
from ebitscan.drivers.sim.sources import double_gaussian
from ebitscan.views.results.joint import ridge_width, width
from ebitscan.views.results.pooled import with_batch
from tests.views.runs import documents, witness_of


@pytest.mark.parametrize(("name", "schmidt"), [("x", 8), ("ky", 7)])
def test_the_fit_is_near_the_source_where_the_scout_is_not(name, schmidt):
    witness, truth = witness_of("ridge"), double_gaussian(32, 5, schmidt, name == "ky")
    beams = np.outer(truth.sum(axis=1), truth.sum(axis=0))
    for kind, table in (("subtracted", truth), ("raw", 0.89 * truth + 0.11 * beams)):
        assert witness.distribution(name, kind).sum() == pytest.approx(1)
        assert np.abs(witness.distribution(name, kind) - table).sum() / 2 < 0.12
    scout = witness._view().tree(name).table("subtracted")
    assert np.abs(scout - truth).sum() / 2 > 0.3


def test_it_is_fitted_when_asked_for_and_again_only_after_new_rows(monkeypatch):
    fits = []
    monkeypatch.setattr(
        "ebitscan.views.reports.fitted.fitted", lambda *a: fits.append(a[2])
    )
    witness, run = Witness(), documents("ridge")
    for name, doc in run[: len(run) // 2]:
        witness(name, doc)
    witness.result, witness.against_time(), witness._view()
    assert fits == []
    witness.distribution("x"), witness.distribution("x", "raw")
    assert fits == ["x"]
    for name, doc in run:
        witness(name, doc)
    witness.distribution("x")
    assert fits == ["x", "x"]


def test_repeats_of_a_sweep_are_summed_and_take_no_more_room():
    swept = [row for row in documents("ridge").rows() if row["phase"] == "sweep"][:8]
    columns = {key: [row[key] for row in swept] for key in KEPT_COLUMNS}
    rows = Rows.from_columns(columns, witness_of("ridge")._view().calibration)
    (pooled,) = with_batch(with_batch((), rows), rows)
    assert list(pooled.coincidences) == [2 * row["coincidences"] for row in swept]
    assert list(pooled.live) == [2 * row["dwell"] for row in swept]
    assert len(with_batch((pooled,), rows.select(slice(None, None, -1)))) == 2


def test_widths_are_a_gaussians_sigma_whatever_the_noise_far_away():
    table = double_gaussian(256, 30, 6)
    table += 0.003 / table.size
    assert width(table.sum(axis=1)) == pytest.approx(30, rel=0.01)
    assert ridge_width(table) == pytest.approx(5, rel=0.02)
