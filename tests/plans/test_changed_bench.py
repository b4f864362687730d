"""A bench that changes between two parts of a run cannot hide behind the other part."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.stats import entropy

from ebitscan import InputError, load_bench
from ebitscan.app.config.schema import FlawsTable
from ebitscan.core.records.experiment import NO_FLAWS
from ebitscan.plans import resume_scan, ridge_scan
from tests.benchmarks.stopped_runs import cut_at
from tests.faulty import bench, judged, measured, sound_run
from tests.plans.test_more_time import ebits, next_day


def witness(simulated, products):
    """The witness of the exact tables."""
    tables = simulated.description.physics.source.tables.values()
    bits = sum(entropy(t.ravel(), base=2) - entropy(t.sum(0), base=2) for t in tables)
    return sum(np.log2(2 * np.pi / product) for product in products.values()) - bits


def test_a_second_day_pays_for_its_own_dead_time():
    blurred = bench()
    physics = blurred.description.physics
    tables = physics.source.tables
    tables = {name: gaussian_filter1d(t, 0.5, axis=0) for name, t in tables.items()}
    physics.source = replace(physics.source, tables=tables, states={})
    physics.set_flaws(physics.flaws)
    first = measured(ridge_scan(blurred, 1800))
    later = next_day(dead_time_ns={"a": 15, "b": 15})
    second = measured(resume_scan(later, first, more=900))
    # The second day has less of the time, so the bound is mostly the first day's.
    before, after = (witness(b, b.calibration.pixel_product) for b in (blurred, later))
    assert second.entries("sweeps", "declare")
    assert ebits(first, second) < (before + after) / 2


def with_product(factor, seed):
    """Its true pixel product is `factor` times the stated one. Give its witness too."""
    stated, width = 5 / 128, 8 / factor
    true = dict.fromkeys("xy", stated * factor)
    simulated = load_bench(
        "reference",
        seed,
        optics={"pixels": 64, "pixel_product": stated, "acceptance_rad_per_px": 1.6},
        source={
            "sigma_px": {"x": 8, "y": 8, "kx": width, "ky": width},
            "schmidt_number": 5,
        },
        flaws={"pixel_product": true},
    )
    return simulated, witness(simulated, true)


@pytest.fixture(scope="module")
def first_day():
    return measured(ridge_scan(with_product(1, 1)[0], 300))


@pytest.mark.parametrize("factor", [1, 1.33, 1.6])
def test_a_second_day_tests_the_pixel_product_by_its_own_gratings(first_day, factor):
    later, (changed, truth) = with_product(1, 2)[0], with_product(factor, 2)
    physics = later.description.physics
    physics.source = changed.description.physics.source
    physics.set_flaws(changed.description.physics.flaws)
    result = judged(first_day, measured(resume_scan(later, first_day, more=900)))
    before, after = ebits(first_day), result.subtracted.certified
    assert 0 < before <= after < truth and (after > before) == (factor == 1)
    assert any("Gratings show" in r for r in result.remarks) == (factor == 1.6)


def test_an_absent_table_of_flaws_means_the_defaults():
    assert FlawsTable().model_dump(mode="json", exclude_none=True) == NO_FLAWS
    first = cut_at(sound_run(), 50)
    assert judged(first, measured(resume_scan(bench("[flaws]"), first))).complete


def test_a_run_goes_on_if_only_its_declared_cone_is_now_simulated():
    declared = "optics.acceptance_rad_per_px = 6.7\n"
    first = copy.deepcopy(cut_at(sound_run(declared), 50))
    # Earlier releases recorded no flaws for this file.
    del first[0][1]["ebitscan"]["bench"]["settings"]["flaws"]
    assert judged(first, measured(resume_scan(bench(declared), first))).complete
    narrower = bench(declared + "flaws.acceptance_rad_per_px = 1.0")
    with pytest.raises(InputError, match=r"bench: flaws.acc[^;]*without --bench"):
        measured(resume_scan(narrower, first))
