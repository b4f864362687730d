import pytest

from ebitscan import InputError
from ebitscan.core.durations import format_duration, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "300s": 300,
        "15m": 900,
        "30h": 108000,
        " 1.5 H ": 5400,
        "2 hours": 7200,
        "50ms": 0.05,
        "2d": 172800,
        "1e3": 1000,
    }.items(),
)
def test_durations_as_typed(text, seconds):
    assert parse_duration(text) == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["", "h", "3 weeks", "1,5h", "nan", "1e999s", "1h30m"])
def test_anything_else_gets_an_example(text):
    with pytest.raises(InputError, match="300s, 15m or 30h"):
        parse_duration(text)


def test_durations_are_shown_in_a_fitting_unit():
    shown = [format_duration(s) for s in (0.5, 300, 900, 3599.9, 108000)]
    assert shown == ["0.5 s", "300 s", "15 min", "1.0 h", "30.0 h"]
