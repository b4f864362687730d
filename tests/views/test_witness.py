"""What the Witness makes of a run's documents."""

from collections import defaultdict

import numpy as np
import pytest
from bluesky import plans as bp
from ophyd.sim import det

from ebitscan import EbitscanError, InputError, load_bench, replay
from ebitscan.callbacks import Witness
from ebitscan.core.records import COUNT_KINDS, Node
from tests.offline import entropy_given_bob
from tests.recorded import record, small_run
from tests.small import DISTRIBUTIONS, SMALL, small_bench

CEILING = np.log2(2 * np.pi / 0.16) + np.log2(2 * np.pi / 0.14)


@pytest.fixture(scope="module")
def witness():
    return Witness(earlier=small_run())


def table_from_rows(rows, name, figure):
    """The paper's recipe, from the rows alone."""
    rows = [row for row in rows if row["distribution"] == name and row["node"]]
    sums = defaultdict(lambda: np.zeros(2))
    for row in rows:
        chance = row["accidentals"] / 16 if figure == "subtracted" else 0
        sums[row["node"]] += row["coincidences"] - chance, row["dwell"]
    table = np.zeros((32, 32))
    for node in {row["node"] for row in rows if row["phase"] == "iterative"}:
        (a, b, span), (counts, seconds) = Node.parse(node), sums[node]
        table[a : a + span, b : b + span] = max(counts, 0) / seconds / span**2
    return table / table.sum()


@pytest.mark.parametrize("figure", COUNT_KINDS)
def test_distributions_entropies_and_estimate_follow_from_the_rows(witness, figure):
    rows, ebits = small_run().rows(), CEILING
    for name in DISTRIBUTIONS:
        table = table_from_rows(rows, name, figure)
        entropy = entropy_given_bob(table)
        assert witness.distribution(name, figure) == pytest.approx(table)
        assert witness.entropies(figure)[name].value == pytest.approx(entropy)
        ebits -= entropy
    bound = getattr(witness.result, figure)
    assert bound.estimate == pytest.approx(ebits)
    assert 0 < bound.certified < bound.estimate
    assert bound.dimension == np.ceil(2**bound.certified)
    assert witness.monte_carlo_sigma(figure) == pytest.approx(bound.sigma, rel=0.2)


def test_the_tallies_of_a_result(witness):
    rows, result = small_run().rows(), witness.result
    pairs = {(row["distribution"], row["mask_a"], row["mask_b"]) for row in rows}
    swept = {
        (r["distribution"], r["node"])
        for r in rows
        if r["phase"] == "iterative" and r["node"]
    }
    assert (result.acquisitions, result.mask_pairs) == (len(rows), len(pairs))
    assert (result.leaves, result.bench_seconds) == (len(swept), rows[-1]["bench_time"])


def test_the_words_give_the_bound_its_confidence_and_its_assumptions(witness):
    text, certified = str(witness.result), witness.result.subtracted.certified
    claim = f"at least {int(certified * 100) / 100:.2f} ebits, at 99% confidence"
    assert claim in text.splitlines()[0]
    for words in ("simulated", "estimate", "fair sample", "Poisson", "flat", "beam"):
        assert words in text


def test_against_time_ends_at_the_result(witness):
    points, final = witness.against_time(), witness.result.subtracted
    times = [point.bench_seconds for point in points]
    assert len(points) > 5
    assert times == sorted(set(times))
    assert points[0].certified == 0
    assert points[-1][1:] == (final.estimate, final.sigma, final.certified)
    redrawn = witness.against_time(monte_carlo=30)[-1].sigma
    assert redrawn != final.sigma
    assert redrawn == pytest.approx(final.sigma, rel=0.4)


def test_against_resolution_rises_from_no_knowledge_to_the_result(witness):
    levels = witness.against_resolution()
    assert [level.resolution for level in levels] == [1, 2, 4, 8, 16, 32]
    assert levels[0][1:3] == pytest.approx((4, CEILING - 4 * 5))
    assert (np.diff([level.estimate for level in levels]) >= 0).all()
    assert levels[-1].estimate == pytest.approx(witness.result.subtracted.estimate)


def test_reading_it_during_a_run_changes_nothing(witness):
    live, seen = Witness(), []
    for name, doc in small_run():
        live(name, doc)
        seen.append(live.result)
    assert seen[0].subtracted.estimate is None
    assert any(r.subtracted.certified and not r.complete for r in seen)
    assert live.results == [seen[-1]] == [witness.result]


def test_more_confidence_costs_ebits():
    bounds = [
        replay(small_run(), confidence=p).raw.certified for p in (0.9, 0.99, 0.999)
    ]
    assert bounds[0] > bounds[1] > bounds[2]


def test_a_wider_window_hurts_the_raw_figure_alone(witness):
    wide, usual = replay(small_run(), window=3), witness.result
    assert wide.raw.estimate < usual.raw.estimate - 0.2
    assert wide.subtracted.estimate == pytest.approx(usual.subtracted.estimate, abs=0.1)
    assert any("The window of 3 ns" in line for line in wide.assumptions)


def test_it_ignores_other_plans_and_keeps_each_result(RE, tmp_path):
    witness = Witness()
    with pytest.raises(EbitscanError, match="no run yet"):
        _ = witness.result
    runs = [record(small_bench(tmp_path), seconds, witness) for seconds in (5, 8)]
    RE(bp.count([det]), witness)
    assert witness.results == [replay(run) for run in runs]


def test_a_product_state_is_not_certified_and_not_called_separable(tmp_path):
    path = tmp_path / "product.toml"
    path.write_text(SMALL.replace("x = 8, y = 7", "x = 1, y = 1"))
    result = replay(record(load_bench(path, seed=1), 900, sweeps=2))
    assert result.raw.certified == result.subtracted.certified == 0
    assert "does not rule entanglement out" in " ".join(result.remarks)


def test_bad_arguments_are_named(witness):
    with pytest.raises(InputError, match="confidence"):
        Witness(confidence=1)
    with pytest.raises(InputError, match="'z'"):
        witness.distribution("z")
    with pytest.raises(InputError, match="'net'"):
        witness.entropies("net")
