import numpy as np
import pytest

from ebitscan import InputError, analyze
from ebitscan.analysis.witnesses.fidelity import formation
from ebitscan.analysis.witnesses.fold_events import CountTable
from ebitscan.analysis.witnesses.mismatches import mismatch_limit
from tests.benchmarks.coverage_bases import SCENARIOS, misses, orderly
from tests.benchmarks.coverage_files import isotropic

STACK = np.random.default_rng(0).poisson(4000 * isotropic(5, 0.9), (4, 5, 5))


@pytest.mark.parametrize(
    ("bases", "settings", "ebits", "dimension", "fidelity"),
    [
        (2, {"trust": "both"}, 3.7935, 18, None),
        (2, {"trust": "alice"}, 3.3625, 16, None),
        (3, {"conjugate": True}, 3.8806, 18, 0.9212),
        (20, {"conjugate": True}, 3.9681, 18, 0.9400),
        (20, {}, 3.7052, 17, None),
    ],
)
def test_the_public_pixel_data(
    shared_data, bases, settings, ebits, dimension, fidelity
):
    path = f"{shared_data}/counts/pixel_mubs/mehul_data.mat:data[18][:,:,:{bases}]"
    # Each witness gets half of the error rate, so these are its limits at 99%.
    bound = analyze(path, unbiased=True, confidence=0.98, **settings).raw
    found = bound.certified, bound.dimension, bound.fidelity
    assert found == pytest.approx((ebits, dimension, fidelity), abs=5e-5)


@pytest.mark.parametrize("learn", [False, True])
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_witnesses_seldom_overstate(name, learn):
    assert max(misses(name, learn, 4)) <= 1


def test_a_learned_matching_does_not_certify_sparse_noise():
    # Fitted to the counts that it is tested on, it would in about a fifth of these.
    for pair in np.random.default_rng(0).poisson(40 / 64**2, (100, 2, 64, 64)):
        assert mismatch_limit([*map(CountTable, pair)], [None] * 2, 0.99)[0] > 0.9


def test_orderly_errors_go_to_the_entropic_witness_at_half_the_error_rate():
    tables = np.random.default_rng(0).poisson(1e4 * orderly(16, 0.5), (2, 16, 16))
    bound = analyze(tables, unbiased=True, trust="both").raw
    alone = analyze(*tables, unbiased=True, confidence=0.995).raw
    assert bound.witness == "entropic"
    assert (
        bound.certified == pytest.approx(alone.certified) and 1.8 < bound.certified < 2
    )


def test_stacks_lists_and_matchings_agree():
    expected = analyze(*STACK, unbiased=True)
    assert expected.trust == "alice" and expected.raw.witness == "fidelity"
    for stack in (STACK, np.dstack(STACK), STACK.tolist()):
        assert analyze(stack, unbiased=True) == expected
    order = [2, 0, 1, 4, 3]
    shuffled = STACK[:, :, np.argsort(order)]
    declared = analyze(shuffled, unbiased=True, matching=order).raw
    assert declared.certified == expected.raw.certified
    learned = analyze(shuffled, unbiased=True, matching="learn").raw
    assert learned.certified == pytest.approx(declared.certified, abs=0.03)
    assert "--matching" in analyze(shuffled, unbiased=True).remarks[0]


def test_subtraction_and_exposures_come_close_to_the_true_fidelity():
    times, truth = 1 + 2 * np.eye(3), 0.9 + 0.1 / 9
    counts = np.round((1e6 * isotropic(3, 0.9) + 2e4) * times)
    result = analyze(
        [counts] * 4,
        unbiased=True,
        conjugate=True,
        accidentals=[4e4 * times] * 4,
        accidental_ratio=2,
        exposures=[times] * 4,
    )
    bound = result.subtracted
    assert truth - 0.003 < bound.fidelity < truth
    assert bound.estimate == pytest.approx(formation(truth, 3), abs=1e-4)
    assert (bound.distillable, bound.steering) == (None, None)
    assert result.raw.steering == "B steers A"


def test_averages_get_an_estimate_alone(shared_data):
    path = f"{shared_data}/counts/twin_photon_polarisation/counts.csv[:,3][shape=6x6]"
    tables = [f"{path}[{i}:{i + 2},{i}:{i + 2}]" for i in (0, 2, 4)]
    matching = ["diagonal", "diagonal", "reversed"]
    bound = analyze(*tables, unbiased=True, conjugate=True, matching=matching).raw
    assert (bound.certified, bound.fidelity) == (None, None)
    assert bound.estimate == pytest.approx(0.9886, abs=5e-5)


def test_later_tables_can_contradict_the_bases():
    certain = np.diag([4000, 0, 0, 0, 0])
    bound = analyze(*STACK[:2], certain, certain, unbiased=True, conjugate=True).raw
    assert (bound.certified, bound.dimension, bound.fidelity) == (0, 1, None)
    assert "contradict" in bound.reason


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"first": [*STACK, *STACK]}, "at most 6"),
        ({"first": STACK[0]}, "at least two"),
        ({"first": np.ones((3, 3, 3))}, "one by one"),
        ({"trust": "bob"}, "alice or both"),
        ({"trust": "alice", "conjugate": True}, "drop one"),
        ({"direction": "best"}, "--trust both"),
        ({"conjugate": True, "matching": "learn"}, "declared matching"),
        ({"matching": "0,0,1,2,3"}, "once"),
        ({"matching": ["learn"] * 2}, "each of the 4"),
        ({"unbiased": False, "pixel_product": 1}, "pixels are not bases"),
    ],
)
def test_bad_settings_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        analyze(**{"first": STACK, "unbiased": True} | changes)
