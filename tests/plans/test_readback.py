"""A value that nobody watches is published cheaply, and loses nothing by it."""

from ebitscan.plans.devices.base import Readback


def test_a_late_subscriber_gets_the_last_value_with_its_time_and_all_later_ones():
    signal, seen = Readback(name="mask", value=""), []
    signal.publish("0:1")
    reading = signal.read()["mask"]
    signal.subscribe(lambda value, timestamp, **_: seen.append((value, timestamp)))
    signal.publish("0:2")
    assert seen == [("0:1", reading["timestamp"]), ("0:2", signal.timestamp)]
    assert reading["value"] == "0:1"
