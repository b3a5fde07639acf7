"""Judging methods on fully sampled data: undersample, reconstruct, and score against the full scan."""
