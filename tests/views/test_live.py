"""The live view in a real window, in a real Jupyter kernel, and with neither."""

import base64
import importlib.util
import io
import json
import threading
import time

import numpy as np
import pytest
from bluesky import preprocessors as bpp
from bluesky.plan_stubs import mv, pause
from bluesky.suspenders import SuspendBoolLow
from bluesky.utils import RunEngineInterrupted
from matplotlib.figure import Figure
from ophyd import Signal
from PIL import Image, ImageGrab

from ebitscan.callbacks import LiveView, Witness
from ebitscan.plans import quadtree_scan
from ebitscan.views.callbacks.progress import activity
from ebitscan.views.plots.dashboard import Dashboard
from tests.drivers.standins.screen import StandInScreen
from tests.small import QUICK_TREE, small_bench
from tests.views.runs import documents

VIRIDIS_FLOOR = (68, 1, 84)
CELL = """
import json, threading
from ebitscan.callbacks import LiveView, Progress, Witness
witness = Witness()
callbacks = witness, LiveView(witness), Progress(witness)
def follow():
    for name, doc in json.load(open("run.json")):
        for callback in callbacks:
            callback(name, doc)
thread = threading.Thread(target=follow)
thread.start(); thread.join()
witness.result
"""


def shows_maps(picture):
    pixels = np.asarray(picture.convert("RGB"), int)
    return (np.abs(pixels - VIRIDIS_FLOOR).max(axis=-1) < 3).mean() > 0.02


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.3)


def follow(*callbacks):
    for name, doc in documents("tree"):
        for callback in callbacks:
            callback(name, doc)


def test_without_a_display_it_does_nothing(monkeypatch, caplog):
    monkeypatch.setattr("sys.platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    witness = Witness()
    follow(witness, view := LiveView(witness))
    assert view._link is None
    assert not caplog.records


def test_a_window_that_cannot_open_costs_one_warning(monkeypatch, caplog):
    monkeypatch.setattr("ebitscan.views.callbacks.live._has_display", lambda: True)
    monkeypatch.setattr("ebitscan.views.callbacks.live_link._TOOLKITS", ())
    monkeypatch.setenv("MPLBACKEND", "agg")
    witness = Witness()
    follow(witness, LiveView(witness))
    wait_for(lambda: caplog.records)
    assert ["opens no window" in line for line in caplog.messages] == [True]
    assert witness.result.complete


@pytest.mark.skipif(not importlib.util.find_spec("_tkinter"), reason="Tk is missing")
def test_a_window_is_drawn_during_a_run_which_outlives_it(RE, tmp_path, monkeypatch):
    witness, seen = Witness(), []
    view = LiveView(witness)

    def look_then_crash(message):
        if not seen and witness._run and witness._run.judge.reader.bench_time > 40:
            seen.append(witness.result.complete)
            view._next_frame = 0
            view("event", {})
            wait_for(lambda: shows_maps(ImageGrab.grab(xdisplay=screen.display)))
            view._link.process.kill()
        return message

    with StandInScreen(tmp_path, 1200, 760) as screen:
        monkeypatch.setenv("DISPLAY", screen.display)
        monkeypatch.setenv("MPLBACKEND", "tkagg")
        plan = quadtree_scan(small_bench(tmp_path), 60, **QUICK_TREE)
        try:
            RE(bpp.msg_mutator(plan, look_then_crash), [witness, view])
        finally:
            view.close()
    assert seen == [False]
    assert witness.result.complete


class LastView:
    """Stands in for the drawing process."""

    is_open = True

    def keep_open(self):
        return True

    def send(self, view, show, urgent):
        self.view = view
        self.shown = view.phase, view.bench_seconds

    def title(self):
        Dashboard(figure := Figure()).draw(self.view)
        return figure.get_suptitle()


def test_a_run_that_waits_shows_its_last_rows_and_why(RE, tmp_path, monkeypatch):
    monkeypatch.setattr("ebitscan.views.callbacks.live._has_display", lambda: True)
    monkeypatch.setattr("ebitscan.views.callbacks.live._SECONDS_BETWEEN_LOOKS", 0.02)
    witness, shutter = Witness(), Signal(name="shutter", value=1)
    view, plain = LiveView(witness, RE), LiveView(witness)
    view._link, plain._link = sent, sent_plain = LastView(), LastView()
    stages, titles = ["pause", "suspend"], []

    def shows(link, phase):
        wait_for(lambda: link.shown == (phase, witness._run.judge.reader.bench_time))
        titles.append(link.title())

    def reopen():
        try:
            shows(sent, "suspended")
        finally:
            shutter.put(1)

    RE.install_suspender(SuspendBoolLow(shutter))

    def hold(message):
        if message.command != "checkpoint" or not stages:
            return None, None
        if witness._run.judge.reader.bench_time < (10 if len(stages) == 2 else 20):
            return None, None
        return (pause() if stages.pop(0) == "pause" else close_shutter()), None

    def close_shutter():
        threading.Thread(target=reopen).start()
        yield from mv(shutter, 0)

    plan = quadtree_scan(small_bench(tmp_path), 40, **QUICK_TREE)
    for callback in (witness, view, plain):
        RE.subscribe(callback)
    with pytest.raises(RunEngineInterrupted):
        RE(bpp.plan_mutator(plan, hold))
    shows(sent, "paused")
    shows(sent_plain, activity(witness._run))
    RE.resume()
    assert titles[0].startswith("Paused") and titles[2].startswith("Suspended")
    assert sent.title().startswith("Done")
    wait_for(lambda: view._watcher is None)


def test_in_jupyter_one_picture_is_updated(tmp_path):
    from jupyter_client import KernelManager

    (tmp_path / "run.json").write_text(json.dumps(documents("tree")))
    manager = KernelManager(ip="127.0.0.1")
    manager.start_kernel(cwd=tmp_path)
    client, seen = manager.client(), {}
    try:
        client.start_channels()
        client.wait_for_ready(120)
        client.execute(CELL)
        while not {"update_display_data", "execute_result"} <= set(seen):
            message = client.get_iopub_msg(timeout=120)
            assert message["msg_type"] != "error", message["content"]
            seen[message["msg_type"]] = content = message["content"]
            if message["msg_type"] == "update_display_data":
                png = base64.b64decode(content["data"]["image/png"])
                if not shows_maps(Image.open(io.BytesIO(png))):
                    del seen["update_display_data"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert seen["update_display_data"]["transient"] == seen["display_data"]["transient"]
    assert "<table>" in seen["execute_result"]["data"]["text/html"]
