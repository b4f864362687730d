import numpy as np
import pytest

from ebitscan.analysis.witnesses import folds
from ebitscan.analysis.witnesses.fold_events import CountTable, Events
from ebitscan.analysis.witnesses.fold_weights import Weights
from ebitscan.core.witness.bound import entropy_grid
from ebitscan.core.witness.entropy import conditional_entropy


@pytest.mark.parametrize("shape", [(2, 2), (7, 3), (3, 11), (100, 100)])
@pytest.mark.parametrize("mean", [0.02, 1, 1000])
@pytest.mark.parametrize("subtract", [False, True])
def test_weights_obey_kraft_and_every_factor_is_positive(shape, mean, subtract):
    random = np.random.default_rng(0)
    full = np.ones(shape)
    exposure = random.uniform(1, 3, shape)
    events = Events(CountTable(full, full if subtract else None, 0.7, exposure))
    seen = random.poisson(mean * random.exponential(size=events.counts.shape) ** 3)
    seen[1:] //= 4
    learned = Weights(events, seen)
    weights = learned.at(slice(None))
    assert (2 ** -weights.reshape(shape)).sum(axis=0).max() <= 1 + 1e-12
    assert weights.max() <= learned.largest + 1e-12
    if learned.rate > 0:
        gains = folds.safe_stake(events, learned) * np.outer(events.signs, events.gains)
        for h in (0, np.log2(shape[0])):
            assert (gains * (weights - h)).max() <= folds.LARGEST_LOSS + 1e-12


def test_weights_do_not_know_which_cells_later_folds_fill():
    past = np.diag([30, 20, 0, 40])
    forecasts = []
    for later in (np.eye(4), np.ones((4, 4))):
        events = Events(CountTable(past + later))
        learned = Weights(events, past[events.rows, events.columns][None])
        diagonal = learned.at(np.flatnonzero(events.rows == events.columns))
        stake = folds.safe_stake(events, learned)
        forecasts.append([*diagonal, stake, learned.variance, learned.excess])
    assert forecasts[0] == pytest.approx(forecasts[1], rel=1e-12)


@pytest.mark.parametrize("stake", [1e-4, 0.07])
def test_log_evidence_is_a_close_lower_limit(stake):
    random = np.random.default_rng(1)
    counts, weights = random.poisson(3, (2, 50)), random.uniform(0, 11, 50)
    gains = stake * np.outer([1, -0.5], random.uniform(0.3, 1, 50))
    grid = entropy_grid(16)
    steps = gains[..., None] * (weights[:, None] - grid)
    exact = (counts[..., None] * np.log1p(-steps)).sum(axis=(0, 1))
    loss = exact - folds.log_evidence(counts, gains, weights, grid)
    assert (loss >= 0).all()
    assert (loss <= 10 * stake * (counts[..., None] * steps**2).sum(axis=(0, 1))).all()


def test_evidence_against_the_truth_averages_at_most_one():
    # With few counts in many cells, weights that saw their own fold would win big.
    random = np.random.default_rng(2)
    shares = np.full((16, 16), 1 / 256)
    evidence = []
    for _ in range(40):
        table = CountTable(random.multinomial(100, shares.ravel()).reshape(16, 16))
        [(_, curve)] = folds.evidence_curves([table], 0.9)
        evidence.append(np.exp(curve[-1]))
    assert np.mean(evidence) <= 1 + 3 * np.std(evidence) / np.sqrt(len(evidence))
    assert max(evidence) < 400


def test_many_counts_give_nearly_the_true_entropy_off_the_diagonal():
    random = np.random.default_rng(3)
    shares = random.exponential(size=(12, 5)) ** 4
    table = CountTable(random.poisson(1e8 * shares / shares.sum()))
    limit = folds.certified_entropy_sum([table], 0.9999)
    assert 0 < limit - conditional_entropy(shares) < 0.005
