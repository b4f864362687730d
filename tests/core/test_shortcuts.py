"""The judge's quick ways give what the plain ones do."""

from dataclasses import replace

import numpy as np
import pytest

from ebitscan.core.masks import encode
from ebitscan.core.records import Design, Node
from ebitscan.core.values import are_amounts
from ebitscan.core.witness.kraft import paint
from ebitscan.core.witness.leaves import Leaves, Partition
from tests.small import small_bench


@pytest.mark.parametrize(("share", "leak"), [(0.5, 0.0), (0.02, 0.0), (0.02, 0.1)])
def test_painting_sums_the_products_of_the_masks(tmp_path, share, leak):
    rng, calibration = np.random.default_rng(0), small_bench(tmp_path).calibration
    hers = rng.uniform(0.5, 1, 32)
    calibration = replace(calibration, leakage={"a": leak}, coupling={"x": {"a": hers}})
    alice, bob = (rng.random((12, 32)) < share)[rng.integers(12, size=(2, 200))]
    values, texts = rng.normal(size=200), ([*map(encode, m)] for m in (alice, bob))
    [grid] = paint(*texts, [values], calibration, "x")
    plain = np.einsum("m,ma,mb->ab", values, np.where(alice, 1, leak) * hers, bob)
    assert plain.any() and grid == pytest.approx(plain, abs=1e-12)


def test_any_change_of_a_design_changes_its_digest():
    numbers = {
        "unit": [1.0, 0.0],
        "weights": {"raw": [1.0, 2.0], "subtracted": [3.0, 4.0]},
        "centre": {"raw": 1.0, "subtracted": 2.0},
    }
    changes = [
        {"unit": [1.0, 1e-300]},
        *({"weights": numbers["weights"] | {k: [0, 0]}} for k in ("raw", "subtracted")),
        *({"centre": numbers["centre"] | {k: 0.0}} for k in ("raw", "subtracted")),
    ]
    changes += [{"charged": numbers | change} for change in [{}, *changes]]
    changes += [{}, {"mask_a": ["", ""]}, {"mask_b": ["", ""]}, {"dwell": [1, 2]}]
    rows = {"mask_a": ["0:1", ""], "mask_b": ["", "0:1"], "dwell": [1, 1]}
    digests = {Design.from_document(rows | numbers | c).digest for c in changes * 2}
    assert len(digests) == len(changes)


def test_alices_marginal_is_that_of_the_table():
    first, *others = Node(0, 0, 8).children()
    partition = Partition.of([*first.children(), *others], 8)
    counts, ones = np.array([5.0, 0, 9, 2, 7, 30, 1]), np.ones(7)
    leaves = Leaves(partition, counts, 3 * ones, ones, ones, 1.0)
    for kind in ("raw", "subtracted"):
        assert leaves.alice(kind) == pytest.approx(leaves.table(kind).sum(axis=1))


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e-9, 1e15])
def test_one_bad_amount_is_found_anywhere(bad, place):
    values = np.arange(4.0).reshape(2, 2)
    assert are_amounts(values)
    values.flat[place] = bad
    assert not are_amounts(values)
