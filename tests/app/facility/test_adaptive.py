"""bluesky-adaptive tunes a setting, with whole runs of ours as its measurements."""

from ophyd import Signal

from ebitscan import open_store, replay
from ebitscan.callbacks import Witness
from ebitscan.plans import ridge_scan
from tests.app.facility.services import example
from tests.small import small_bench


class TwoPoints:
    def __init__(self):
        self.outcomes = []

    def suggest(self, num_points=None):
        return [{"_id": len(self.outcomes), "oven": 30.0 + len(self.outcomes)}]

    def ingest(self, points):
        self.outcomes.extend(points)

    def get_best_points(self):
        return []


def test_the_optimizer_is_told_each_runs_bound(tmp_path, RE):
    store, witness, optimizer = open_store(tmp_path / "runs"), Witness(), TwoPoints()
    RE.subscribe(store.write)
    RE.subscribe(witness)
    oven = Signal(name="oven", value=20.0)
    names = {"bench": small_bench(tmp_path), "ridge_scan": ridge_scan, "oven": oven}
    names |= {"RE": RE, "witness": witness, "optimizer": optimizer}
    code = example("bluesky-adaptive").replace("iterations=10", "iterations=2")
    exec(code.replace("seconds=60", "seconds=50"), names)
    ours = [run for run in store.runs() if "ebitscan" in run.start]
    assert [run.start["oven"] for run in ours] == [30.0, 31.0]
    bounds = [replay(run).subtracted.certified for run in ours]
    assert [outcome["ebits"] for outcome in optimizer.outcomes] == bounds
    assert min(bounds) > 0 and oven.get() == 31.0
