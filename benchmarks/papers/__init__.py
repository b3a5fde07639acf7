"""Reruns the experiments of the papers: `python -m benchmarks.papers`."""
