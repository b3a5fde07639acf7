"""Phantoms, coils and sampling masks for the demo, the tests and the benchmarks."""
