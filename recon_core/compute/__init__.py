"""The machinery of the fast path: compiled kernels, vector registers and threads."""
