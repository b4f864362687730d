"""Exports hold the run's numbers, and its text stays text."""

import csv
import html
import math
import re

import numpy as np
import pandas as pd
import pytest

from ebitscan import analyze
from ebitscan.core.witness import conditional_entropy
from tests.views.runs import METADATA, REMARK, witness_of

NAMES = ("x", "y", "kx", "ky")


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_estimate_follows_from_the_csv_tables(tmp_path):
    witness = witness_of("tree")
    witness.export(tmp_path / "out")
    about = {row["key"]: row["value"] for row in rows_of(tmp_path / "out/about.csv")}
    products = (float(about[f"pixel_product.{axis}"]) for axis in "xy")
    ceiling = sum(math.log2(2 * math.pi / product) for product in products)
    for row in pd.read_csv(tmp_path / "out/result.csv").itertuples():
        paths = [tmp_path / f"out/{name}_{row.figure}.csv" for name in NAMES]
        entropy = sum(conditional_entropy(np.loadtxt(p, delimiter=",")) for p in paths)
        assert row.estimate == pytest.approx(ceiling - entropy, abs=1e-4)
        bound = getattr(witness.result, row.figure)
        assert row.certified == pytest.approx(bound.certified)
    assert all("simulated" in p.read_text("utf-8") for p in tmp_path.glob("out/*"))


def test_the_numpy_leaves_rebuild_the_distribution(tmp_path):
    witness = witness_of("tree")
    witness.export(tmp_path / "run.npz")
    saved = dict(np.load(tmp_path / "run.npz", allow_pickle=False))
    leaves, table = saved["leaves"], np.zeros((32, 32))
    assert len(leaves) == witness.result.leaves
    for leaf in leaves[leaves["distribution"] == "kx"]:
        a, b, span = leaf["a"], leaf["b"], leaf["span"]
        rate = leaf["coincidences"] / leaf["live_seconds"]
        table[a : a + span, b : b + span] = rate / span**2
    assert saved["kx_raw"] == pytest.approx(table / table.sum())
    assert saved["time"]["certified"][-1] == witness.result.subtracted.certified
    about = dict(saved["about"][["key", "value"]].tolist())
    assert (about["formula"], about["@key"]) == ("=1+1", "3:5")


def test_a_spreadsheet_finds_no_formula_time_or_date(tmp_path):
    witness = witness_of("ridge")
    witness.export(tmp_path)
    about = {row["key"]: row["value"] for row in rows_of(tmp_path / "about.csv")}
    assert about["formula"] == "'=1+1"
    assert about["'@key"] == "'3:5"
    assert about["batch"] == "'March 1"
    assert about["sample"] == "'" + METADATA["sample"]
    assert (about["operator"], about["offset"]) == ("Zoë", "-1.5")
    masks = rows_of(tmp_path / "masks.csv")
    assert [row["mask_a"] for row in masks if row["distribution"] == "x"] == [
        f"[{text}]" for text in witness._view().designs["x"].mask_a
    ]
    assert {row["scout"] for row in rows_of(tmp_path / "leaves.csv")} == {"True"}


def test_a_ridge_run_exports_its_fit_and_no_estimate_of_the_scout(tmp_path):
    witness = witness_of("ridge")
    witness.export(tmp_path)
    witness.export(tmp_path / "run.npz")
    saved = np.load(tmp_path / "run.npz")
    for kind in ("raw", "subtracted"):
        path, table = tmp_path / f"ky_{kind}.csv", witness.distribution("ky", kind)
        assert np.loadtxt(path, delimiter=",") == pytest.approx(table, abs=1e-9)
        assert np.array_equal(saved[f"ky_{kind}"], table)
        assert "no part of the certificate" in path.read_text().splitlines()[0]
    assert len(saved["resolution"]) == 0
    assert np.isnan(saved["time"]["estimate"][saved["time"]["scout"]]).all()


@pytest.mark.parametrize("plan", ["tree", "ridge"])
def test_the_summary_gives_back_the_simulated_source(tmp_path, plan):
    witness = witness_of(plan)
    witness.export(tmp_path / "run.npz")
    summary = np.load(tmp_path / "run.npz")["summary"]
    # A pixel's own width adds 1/12 to a variance, once for each side.
    ridge = np.sqrt((5 / np.array([8, 7, 8, 7])) ** 2 + 2 / 12)
    # A short tree's leaves are larger than a pixel, and can only widen the ridge.
    most = 2 if plan == "tree" else 1.25
    assert (0.8 * ridge < summary["ridge_px"]).all()
    assert (summary["ridge_px"] < most * ridge).all()
    for side in "ab":
        assert summary[f"beam_{side}_px"] == pytest.approx([5] * 4, rel=0.1)
    assert summary["coincidences_hz"] == pytest.approx([26400] * 4, rel=0.03)
    assert summary["accidental_share"] == pytest.approx([0.11] * 4, rel=0.05)
    by_chance = summary["singles_a_hz"] * summary["singles_b_hz"] * 1e-9
    assert summary["accidentals_hz"] == pytest.approx(by_chance, rel=0.03)
    ceiling = np.log2(2 * np.pi / 0.16) + np.log2(2 * np.pi / 0.14)
    estimate = ceiling - summary["raw_entropy"].sum()
    assert estimate == pytest.approx(witness.result.raw.estimate)
    assert list(summary["fitted"]) == [plan == "ridge"] * 4


@pytest.mark.parametrize("plan", ["tree", "ridge"])
def test_a_withheld_run_exports_no_bound_estimate_or_entropy(tmp_path, plan):
    assert witness_of(plan).result.subtracted.certified > 0
    witness_of(f"withheld {plan}").export(tmp_path / "run.npz")
    saved = np.load(tmp_path / "run.npz")
    assert saved["result"]["withheld"].all()
    for table in (saved["result"], saved["time"]):
        assert not table["certified"].any()
        assert np.isnan(table["estimate"]).all()
    for column in ("raw_entropy", "subtracted_entropy", "fit_entropy"):
        assert np.isnan(saved["summary"][column]).all()
    assert len(saved["resolution"]) == len(saved["budget"]) == 0
    assert not re.search(r"\bebits\b", " ".join(saved["about"]["value"]))


@pytest.mark.parametrize("kind", ["dark", "short"])
def test_a_missing_number_is_empty_or_nan(tmp_path, kind):
    witness_of(kind).export(tmp_path)
    witness_of(kind).export(tmp_path / "run.npz")
    assert [row["estimate"] for row in rows_of(tmp_path / "result.csv")] == ["", ""]
    saved = np.load(tmp_path / "run.npz")
    assert np.isnan(saved["result"]["estimate"]).all()
    assert len(saved["masks"]) == 0


def test_results_in_a_notebook():
    result = witness_of("tree").result
    cell = result._repr_html_()
    assert "<script>" not in cell
    for text in (result.headline(), result.raw.claim(), REMARK, *result.assumptions):
        assert text in html.unescape(cell)
    counts = 1000 * np.eye(4, dtype=int) + 1
    analysis = analyze(counts, counts, unbiased=True)
    claim = f"at least {math.floor(analysis.raw.certified * 100) / 100:.2f} ebits"
    assert claim in analysis._repr_html_()
