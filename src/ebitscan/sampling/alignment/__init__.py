"""Measure the beams and ridges quickly, and say how to improve them."""
