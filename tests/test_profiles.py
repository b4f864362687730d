"""The profiles in a real IPython process, and the copies that users get."""

import re
import shutil
import sys

import pytest
from ophyd import Component, Device, Signal
from ophyd_async.sim import SimMotor

from ebitscan import load_bench, open_store, replay
from ebitscan.cli import main
from ebitscan.facility import Session
from ebitscan.plans import quadtree_scan
from tests.app.facility.services import ROOT, finish
from tests.small import QUICK_TREE, small_bench, small_bench_file

EBITSCAN = (sys.executable, "-m", "ebitscan")
IPYTHON = (*EBITSCAN, "ipython", "--options=--simple-prompt --colors=nocolor")
LAB = 'preset = "lab"\n[optics]\npixel_product = { x = 0.0032, y = 0.003 }\n'


@pytest.fixture
def here(tmp_path, monkeypatch):
    """For the command in this process, which writes to the environment."""
    monkeypatch.chdir(tmp_path)
    for name in ("EBITSCAN_BENCH", "EBITSCAN_SEED", "EBITSCAN_STORE"):
        monkeypatch.setenv(name, "")
    return tmp_path


def contents(folder):
    paths = (p for name in ("profiles", "plans") for p in (folder / name).rglob("*"))
    wanted = (p for p in paths if p.is_file() and "__pycache__" not in p.parts)
    return {path.relative_to(folder): path.read_bytes() for path in wanted}


def test_the_simulated_profile_is_ready_to_type_into(tmp_path):
    small_bench_file(tmp_path)
    typed = (
        "RE(ridge_scan(bench, seconds=30))\n"
        "print('same:', replay(db[-1]) == witness.result, db[-1].start['scan_id'])\n"
        "print('ready:', all(map(callable, [quadtree_scan, resume, Witness])))\n"
        "witness.result\n"
        "RE(ridge_scan(bench, confidence=99))\n"
        "%mov bench.basis_b 'momentum' bench.dmd_a '3:9' bench.hydraharp.window 2\n"
        "%wa\n"
        "%ct\n"
        "RE(bpp.pchain(mv(bench.dmd_a, '0:32'), count([bench.hydraharp])))\n"
        "RE(pause())\n"
        "RE.abort()\n"
        "RE(checkup_scan(bench))\n"
        "from bluesky.run_engine import get_bluesky_event_loop\n"
        "print('own loop:', get_bluesky_event_loop() is RE.loop)\n"
    )
    options = ("--bench", "small.toml", "--seed", 3, "--store", "my runs")
    done = finish([*IPYTHON, *options], tmp_path, typed)
    assert done.returncode == 0 and "Traceback" not in done.stdout + done.stderr
    assert "is simulated" in done.stdout and "RE(ridge_scan(bench" in done.stdout
    assert "same: True 1" in done.stdout and "ready: True" in done.stdout
    assert done.stderr.count("InputError: confidence must be") == 1
    words = " ".join(done.stdout.split())
    for shown in ("basis_b momentum", "dmd_a 3:9", "hydraharp.window 2 ns"):
        assert f"bench.{shown} " in words
    assert "hydraharp_coincidences" in words and "own loop: True" in words
    assert re.search(r"\bok {7}\w", done.stdout), "the check's findings"
    run, counted, *_ = open_store(tmp_path / "my runs").runs()
    assert counted.start["plan_name"] == "count"
    assert run.start["ebitscan"]["bench"]["seed"] == "3"
    assert done.stdout.count(replay(run).headline()) == 2


def test_a_real_bench_gets_the_lab_profile_and_no_instrument_is_opened(tmp_path):
    (tmp_path / "mine.toml").write_text(LAB)
    typed = (
        "import sys; print('loaded:', {'tiled', 'databroker'} & set(sys.modules))\n"
        "%wa\n"
        "print('open:', [one.name for one in bench.instruments if one.is_open])\n"
        "print(repr(bench), len(list(db())), RE.state, count.__module__)\n"
    )
    done = finish([*IPYTHON, "--bench", "mine.toml"], tmp_path, typed)
    assert done.returncode == 0, done.stderr
    assert "is REAL" in done.stdout
    assert "<Bench 'mine.toml', real> 0 idle bluesky.plans" in done.stdout
    assert "loaded: set()" in done.stdout and "open: []" in done.stdout
    assert re.search(r"bench.basis_a +unknown", done.stdout)


def test_the_lab_profile_asks_for_a_bench_file(tmp_path):
    done = finish([*IPYTHON, "lab"], tmp_path)
    assert done.returncode == 2
    assert "needs your own bench file" in done.stderr
    assert "Traceback" not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["simulatd"], "is no profile"),
        (["--bench", "nowhere.toml"], "no preset or bench file"),
        (["--options='"], "cannot be split"),
    ],
)
def test_bad_input_is_refused(here, capsys, words, cause):
    assert main(["ipython", *words]) == 2
    assert cause in capsys.readouterr().err


def test_a_missing_ipython_names_the_extra(here, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", None)
    assert main(["ipython"]) == 1
    assert "pip install ipython" in capsys.readouterr().err


def test_a_session_resumes_by_uid_and_follows_the_whole_run(tmp_path, RE, monkeypatch):
    def fail_late(name, doc):
        if name == "event_page" and doc["data"]["bench_time"][-1] > 100:
            raise KeyError("a crash")

    store = open_store(tmp_path / "runs")
    RE.subscribe(store.write)
    with pytest.raises(KeyError):
        RE(quadtree_scan(small_bench(tmp_path), 200, **QUICK_TREE), fail_late)
    monkeypatch.setattr("ebitscan.app.facility.session._has_a_prompt", lambda: False)
    session = Session(store.path)
    resume = session.resume_plan(load_bench(tmp_path / "small.toml", seed=1))
    session.RE(resume(store.run().uid[:8]))
    assert session.witness.result == replay(store.run())
    assert session.witness.result.complete
    assert [run.start["scan_id"] for run in store.runs()] == [1, 2]


def test_resume_finds_the_other_detectors_or_names_them(tmp_path, monkeypatch, caplog):
    class Oven(Device):
        heat = Component(Signal, value=31.5)

    def resumed(plan):
        """The names in the new part's rows, up to a crash."""
        rows = []

        def crash(name, doc):
            if "dwell" in doc["data"]:
                rows.append(doc["data"])
                if len(rows) == 3:
                    raise KeyError("a crash")

        with pytest.raises(KeyError):
            session.RE(plan, {"event": crash})
        return {"oven_heat", "lamp", "crystal"} & set(rows[-1])

    monkeypatch.setattr("ebitscan.app.facility.session._has_a_prompt", lambda: False)
    session, bench = Session(tmp_path / "runs"), small_bench(tmp_path)
    oven, lamp, crystal = Oven(name="oven"), Signal(name="lamp"), SimMotor(name="stage")
    crystal.user_readback.set_name("crystal")
    detectors = [oven.heat, lamp, crystal.user_readback]
    assert len(resumed(quadtree_scan(bench, 200, detectors=detectors))) == 3

    names = {
        "oven": oven,
        "motors": [crystal],
        "Oven": Oven,
        "twin": Signal(name="lamp"),
    }
    resume = session.resume_plan(bench, names)
    names["light"] = lamp
    assert resumed(resume()) == {"oven_heat", "crystal"}
    assert "also read lamp, and goes on without" in caplog.text
    del names["twin"]
    assert len(resumed(resume())) == 3
    assert caplog.text.count("goes on without") == 1
    assert resumed(resume(detectors=[lamp])) == {"lamp"}


def test_init_copies_everything_and_never_overwrites(here, capsys):
    assert main(["init", "my lab"]) == 0
    folder = here / "my lab"
    assert contents(folder) == contents(ROOT)
    (folder / "plans/certify_quickly.py").write_text("mine")
    (folder / "plans/stop_at_target.py").unlink()
    assert main(["init", "my lab"]) == 0
    assert (folder / "plans/certify_quickly.py").read_text() == "mine"
    assert (folder / "plans/stop_at_target.py").exists()
    assert "kept  my lab/plans/certify_quickly.py" in capsys.readouterr().out
    assert main(["init", "my lab/plans/certify_quickly.py"]) == 2
    assert "a file stands where a folder is needed" in capsys.readouterr().err


def test_an_installed_wheel_needs_no_checkout(tmp_path):
    project, site = tmp_path / "project", tmp_path / "site"
    for name in ("src", "profiles", "plans"):
        shutil.copytree(ROOT / name, project / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    pip = (sys.executable, "-m", "pip", "install", "--no-deps", "--target", site)
    done = finish([*pip, project], tmp_path)
    assert done.returncode == 0, done.stderr
    shutil.rmtree(project)
    done = finish([*EBITSCAN, "init", "mine"], tmp_path, PYTHONPATH=site)
    assert contents(tmp_path / "mine") == contents(ROOT), done.stderr
    assert (site / "ebitscan/app/facility/shipped/plans").is_dir()
