import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ebitscan import InputError
from ebitscan.core.masks import stack
from ebitscan.masks import decode, encode


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.booleans(), min_size=1, max_size=70))
def test_any_mask_survives_its_text(mask):
    assert decode(encode(mask), len(mask)).tolist() == mask


def test_runs_are_written_like_slices():
    assert encode([1, 0, 0, 1, 1]) == "0:1,3:5"
    assert encode([0, 0]) == ""
    assert stack([" 0:1, 2:3", ""], 3).tolist() == [[1, 0, 1], [0, 0, 0]]


@pytest.mark.parametrize("text", ["3", "2:2", "3:1", "-1:2", "0:9", "0:1,", "a:b"])
def test_bad_text_is_named(text):
    with pytest.raises(InputError, match="within 0:8"):
        decode(text, 8)


@pytest.mark.parametrize("mask", [[0, 0.5], [1, np.nan], np.ones((2, 2)), "0:2"])
def test_only_a_binary_row_is_a_mask(mask):
    with pytest.raises(InputError, match="zeros and ones"):
        encode(mask)


def test_a_shared_mask_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        decode("0:2", 4)[3] = True
