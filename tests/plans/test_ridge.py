import pytest

from ebitscan import InputError, forecast, load_bench, open_store, replay
from ebitscan.callbacks import Witness
from ebitscan.core.masks import stack
from ebitscan.plans import resume_scan, ridge_scan
from ebitscan.verify import verify
from tests.plans.rig import carry_through, interrupt
from tests.small import small_bench


def result_of(RE, plan):
    witness = Witness()
    RE(plan, witness)
    return witness.result


def counting_luck(witness, bench):
    """The ebits by which the counts put the estimate above that of exact rates."""
    view, luck = witness._view(), 0.0
    for name, design in view.designs.items():
        table = bench.hydraharp.driver._physics.source.tables[name]
        alice, bob = (stack(m, len(table)) for m in (design.mask_a, design.mask_b))
        rates = ((alice @ table) * bob).sum(axis=1)
        exact = design.weights["subtracted"] @ rates / (design.unit @ rates)
        luck += exact - view.entropy(name, "subtracted").value
    return luck


def test_five_minutes_come_close_to_the_limit(RE, tmp_path):
    store = open_store(tmp_path)
    RE.subscribe(store.write)
    bench, witness = load_bench("reference", seed=11), Witness()
    RE(ridge_scan(bench, 300), witness)
    result = witness.result
    assert result.subtracted.certified <= 7.623
    assert result.subtracted.certified - counting_luck(witness, bench) >= 6.8
    assert 0 < result.raw.certified <= 4.034
    assert result.subtracted.estimate > result.subtracted.certified
    assert result.bench_seconds <= 300
    assert result.mask_pairs <= 3000
    assert (result.plan, result.complete, result.leaves) == ("ridge", True, None)
    assert replay(store.run()) == result
    checked = verify(store.run().documents()).certified
    assert checked["subtracted"] == pytest.approx(result.subtracted.certified, abs=1e-6)
    assert checked["raw"] == pytest.approx(result.raw.certified, abs=1e-6)


def test_stepping_and_flying_give_one_result(RE, tmp_path):
    stepped, flown = (
        result_of(RE, ridge_scan(small_bench(tmp_path), 55, mode=mode))
        for mode in ("step", "fly")
    )
    assert stepped.subtracted == flown.subtracted
    assert stepped.subtracted.certified > 0


def test_it_stops_soon_after_reaching_a_target(RE, tmp_path):
    result = result_of(RE, ridge_scan(small_bench(tmp_path), 36000, target=3.2))
    assert result.subtracted.certified >= 3.2
    assert result.complete
    assert result.bench_seconds < 600


def test_the_headline_gives_the_favoured_figure(RE, tmp_path):
    result = result_of(RE, ridge_scan(small_bench(tmp_path), 120, favour="raw"))
    assert result.raw.claim() in result.headline()
    assert "raw" in result.headline()


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ("coincidence_rate = 0", "no coincidences"),
        ("accidental_share = 1", "no more than accidentals"),
    ],
)
def test_a_source_without_pairs_is_explained(RE, tmp_path, rates, words):
    path = tmp_path / "bench.toml"
    path.write_text(f'preset = "reference"\n[source]\n{rates}\n')
    result = result_of(RE, ridge_scan(load_bench(path, seed=1), 100))
    assert result.subtracted.certified == result.raw.certified == 0
    assert words in " ".join(result.remarks)


def test_a_run_too_short_says_what_would_help(RE, tmp_path):
    result = result_of(RE, ridge_scan(small_bench(tmp_path), 3))
    assert result.bench_seconds <= 3
    assert "not certified" in result.headline()
    assert "more time" in " ".join(result.remarks)


def test_an_unknown_figure_is_refused_before_a_run_opens(RE, tmp_path):
    documents = []
    with pytest.raises(InputError, match="favour"):
        RE(
            ridge_scan(small_bench(tmp_path), favour="best"),
            lambda *d: documents.append(d),
        )
    assert not documents


def test_time_lost_to_a_dropout_leaves_shorter_sweeps(RE, tmp_path):
    # Begin between two rows: one that loses only its last light looks like a drift.
    steady = carry_through(RE, ridge_scan(small_bench(tmp_path), 100))
    start = min(row["bench_time"] for row in steady.rows() if row["bench_time"] > 45)
    bench = small_bench(tmp_path, extra=f"[flaws]\ndropouts = [[{start}, 25]]\n")
    result = result_of(RE, ridge_scan(bench, 100))
    assert "dropped out" in " ".join(result.remarks)
    assert result.bench_seconds <= 100
    assert result.subtracted.certified > 0


@pytest.mark.parametrize(("product", "warned"), [(0.16, False), (0.008, True)])
def test_a_pixel_product_that_no_state_allows_withholds_the_bound(
    RE, tmp_path, product, warned
):
    # A pure state with these widths has K / (2 * 5**2) = 0.16.
    optics = f"pixel_product = {{ x = {product}, y = 0.14 }}\n"
    result = result_of(RE, ridge_scan(small_bench(tmp_path, extra=optics), 55))
    assert ("Along x" in " ".join(result.remarks)) == warned
    assert (result.subtracted.certified == 0) == warned
    assert "Along y" not in " ".join(result.remarks)


def test_a_raw_certificate_also_states_distillation_and_steering(RE, tmp_path):
    result = result_of(RE, ridge_scan(small_bench(tmp_path), 120, favour="raw"))
    assert result.raw.distillable == result.raw.certified > 0
    assert result.raw.steering == "B steers A"
    assert result.subtracted.distillable is result.subtracted.steering is None
    assert "B steers A" in str(result) and "detection loophole" in str(result)


def test_favouring_raw_counts_buys_a_better_test_of_the_coupling():
    lost = forecast(
        "burst",
        100,
        favour="raw",
        optics={"pixels": 64, "pixel_product": 8 / 98},
        source={"sigma_px": 7, "schmidt_number": 8},
        flaws={"acceptance_rad_per_px": 3.2},
    ).budget.lost
    # At the best split, the test's noise costs a fraction of the sweeps' own.
    assert 0.1 < lost["coupling"] / lost["counting noise"] < 0.6


def test_a_stop_before_the_gratings_repeats_no_other_control(RE, tmp_path):
    def stop_at_a_probe(name, doc):
        if name == "event_page" and "probe" in doc["data"].get("phase", ()):
            interrupt(RE, "pause")

    bench = small_bench(tmp_path, extra="[flaws]\nacceptance_rad_per_px = 2.4\n")
    plan = ridge_scan(bench, 100)
    first = carry_through(RE, plan, stop_at_a_probe, while_paused=lambda: RE.stop)
    second = carry_through(RE, resume_scan(bench, first))
    before, after = ({row["phase"] for row in part.rows()} for part in (first, second))
    assert "grating" not in before and {"grating", "sweep"} <= after
    assert after.isdisjoint({"beam", "switch", "linearity", "alignment"})
