"""Iterative solvers. They know no MRI, and take one step at a time so that the caller can watch or stop them."""
