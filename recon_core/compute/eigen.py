"""LAPACK's single-precision Hermitian eigensolver. SciPy's wrapper holds the GIL, and NumPy's works in double."""

from __future__ import annotations

import ctypes

import numpy as np
from scipy.linalg import cython_lapack


def _address(name: str) -> int:
    """Cython exports each function in a capsule."""
    capsule, python = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", python))
    return pointer_in(capsule, name_of(capsule))


_cheevd = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(_address("cheevd"))


def eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues, and the eigenvectors as columns."""
    n, vectors = len(matrix), np.array(matrix, np.complex64, order="F")
    values, size, status = np.empty(n, np.float32), np.array([n], np.intc), np.zeros(1, np.intc)
    work = (
        np.empty(n * n + 66 * n, np.complex64),
        np.empty(2 * n * n + 5 * n + 1, np.float32),
        np.empty(5 * n + 3, np.intc),
    )
    with_lengths = [argument for array in work for argument in (array, np.array([len(array)], np.intc))]
    arguments = [size, vectors, size, values, *with_lengths, status]
    _cheevd(b"V", b"L", *(array.ctypes.data for array in arguments))
    if status[0]:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors
