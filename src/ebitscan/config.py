"""Read and write bench files."""

from .app.config import BenchCopy, bench_before, load_bench

__all__ = ["BenchCopy", "bench_before", "load_bench"]
