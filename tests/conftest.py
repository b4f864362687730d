import copy
import gc
import hashlib
import os
import pickle
import random
from pathlib import Path
from unittest import mock

import pytest

# Otherwise importing ophyd opens an EPICS client socket on every interface.
os.environ.setdefault("OPHYD_CONTROL_LAYER", "dummy")
# Parallel tests already fill the cores, and idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Rounding steers the ridge's fit. With these, a seed gives the same run on processors
# with AVX-512 as on those with AVX2 alone.
_PROCESSOR = Path("/proc/cpuinfo")
if _PROCESSOR.exists() and " avx2 " in _PROCESSOR.read_text():
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")
    os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="a skip is a failure")


def pytest_configure():
    # Runs make documents by the million, and hardly any cycles.
    gc.set_threshold(50_000)


def pytest_collection_finish():
    # The modules and the tests live to the end, so the collector need not visit them.
    gc.freeze()


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter and reporter.stats.get("skipped")
    if skipped and session.config.getoption("--fail-on-skip"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture
def shared_data():
    """Others' data, which does not ship. Fill the folder from GitHub:

    counts/pixel_mubs/mehul_data.mat
        araujoms/qkd
    counts/frequency_bin_qubits/counts.csv
        jmlukens/BayesQuanTom: the 16 counts in pcnLL.m, four to a line
    counts/camera_jpd_excerpt/jpd_column10.csv
        yigali/near-field-ent-tam: Fig. 3's cor_matS_C_linear[:, 10, :, 10]
    picoquant/v30_t2.ptu
        tsbischof/libpicoquant
    picoquant/g2_data.phu
        SupratikSarkar/g2-autocorrelation-PHU
    """
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data folder ../shared/data is absent")
    return SHARED_DATA


@pytest.fixture(scope="session", autouse=True)
def stock_page_validator():
    """Check event pages as the command does, and keep the stock validator at hand."""
    from event_model import DocumentNames, schema_validators

    from ebitscan.app.cli.page_schema import cheap_page_checks

    stock = schema_validators[DocumentNames.event_page]
    with cheap_page_checks():
        yield stock


@pytest.fixture(scope="session", autouse=True)
def shared_fits():
    """Many runs begin with the same counts, so each ridge fit is made only once."""
    from ebitscan.sampling.ridge import scout

    fit, known = scout.fit, {}

    def remembered(*arguments):
        key = hashlib.sha256(pickle.dumps(arguments)).digest()
        if key not in known:
            known[key] = fit(*arguments)
        return copy.deepcopy(known[key])

    with mock.patch.object(scout, "fit", remembered):
        yield


@pytest.fixture(autouse=True)
def repeatable_default_seeds(monkeypatch):
    """Runs without a seed still differ, but a test gets the same ones each time."""
    monkeypatch.setattr("secrets.randbits", random.Random(0).getrandbits)


@pytest.fixture
def stock_page_checks(stock_page_validator, monkeypatch):
    from event_model import DocumentNames, schema_validators

    name = DocumentNames.event_page
    monkeypatch.setitem(schema_validators, name, stock_page_validator)


@pytest.fixture
def RE():
    from bluesky import RunEngine

    engine = RunEngine(context_managers=[])
    yield engine
    if engine.state != "idle":
        engine.halt()
    # An engine never ends its loop, which holds a thread and three open files.
    engine.loop.call_soon_threadsafe(engine.loop.stop)
    engine._th.join()
    engine.loop.close()
