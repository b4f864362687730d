"""A refusal of ``analyze`` blames no option that was not given."""

import re

import numpy as np
import pytest

from ebitscan.cli import main


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("frames.npy frames.npy[stack=first] --pixel-product 0.01", "3-D array"),
        ("frames.npy frames.npy[stack=first] --pixel-product 0.01", "80 tables"),
        ("a.npy b.npy c.npy --pixel-product 0.01", "there are 3 tables"),
        ("a.npy b.npy --pixel-product 0.01 --matching learn", "with --matching:"),
        ("a.npy b.npy --pixel-product 0.01 --conjugate", "with --conjugate:"),
        ("a.npy b.npy --pixel-product 0.01 --trust both", "with --trust both:"),
        ("wide.npy other.npy --unbiased", "with unbiased bases"),
        ("wide.npy other.npy --overlap 0.5 --matching learn", "with --matching the"),
        ("wide.npy other.npy wide.npy --overlap 0.5", "with more than two tables"),
        ("a.npy b.npy c.npy --unbiased --direction best", "with more than two tables"),
    ],
)
def test_a_refusal_names_its_true_cause(tmp_path, monkeypatch, capsys, command, cause):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    # Some of these frames are dark, which is not their main fault.
    np.save("frames.npy", rng.poisson(0.05, (40, 6, 6)))
    for name in ("a", "b", "c", "wide", "other"):
        np.save(name, rng.poisson(50, (6, 6 if len(name) == 1 else 7)))
    assert main(["analyze", *command.split()]) == 2
    message = " ".join(capsys.readouterr().err.split())
    assert cause in message
    # What follows "give" is advice.
    assert set(re.findall(r"(?<!give )--[a-z-]+", message)) <= set(command.split())
