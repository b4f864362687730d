"""Read a bench file, and put the parts together."""

from .build import load_bench
from .repeat import bench_before
from .writing import BenchCopy

__all__ = ["BenchCopy", "bench_before", "load_bench"]
