"""LAPACK's single-precision Hermitian eigensolver. SciPy's wrapper holds the GIL, and NumPy's works in double."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_lapack

_BLOCK = 64  # the most columns that LAPACK takes at a time


def _address(name: str) -> int:
    """Cython exports each function in a capsule."""
    capsule, python = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", python))
    return pointer_in(capsule, name_of(capsule))


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(_address(name))


def _lapack(name: str, *arguments: bytes | int | np.ndarray) -> None:
    """Fortran takes everything by its address, and a status last."""
    values = [np.array([one], np.intc) if isinstance(one, int) else one for one in (*arguments, 0)]
    _routine(name, len(values))(*(one if isinstance(one, bytes) else one.ctypes.data for one in values))
    if values[-1][0]:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")


def eigh(matrix: np.ndarray, chosen: Callable[[np.ndarray], np.ndarray] | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues, and the eigenvectors as columns. `chosen` masks the values whose vectors are wanted.

    These are the three steps of `cheevd`, whose last takes time in proportion to the number of vectors.
    """
    n, scale = len(matrix), np.abs(matrix.diagonal()).max() or 1.0  # so that no square leaves single precision's range
    reflectors = np.asarray(matrix * (1 / scale), np.complex64, order="F")
    values, beside, factors = np.empty(n, np.float32), np.empty(n, np.float32), np.empty(n, np.complex64)
    work = np.empty(_BLOCK * (n + _BLOCK + 1), np.complex64)
    _lapack("chetrd", b"L", n, reflectors, n, values, beside, factors, work, len(work))
    real = np.empty((n, n), np.float32, order="F")
    floats, whole = np.empty(n * n + 4 * n + 1, np.float32), np.empty(5 * n + 3, np.intc)
    _lapack("sstedc", b"I", n, values, beside, real, n, floats, len(floats), whole, len(whole))
    values *= scale
    vectors = np.array(real if chosen is None else real[:, chosen(values)], np.complex64, order="F")
    _lapack("cunmtr", b"L", b"L", b"N", n, vectors.shape[1], reflectors, n, factors, vectors, n, work, len(work))
    return values, vectors
