"""Values of this package as plain arrays and back, and their fingerprints.

A value is an array, a number, a text, None, or a sequence or dataclass of values. Sequences come back as they were,
and arrays in C order. An array that occurs twice is packed once.
"""

from __future__ import annotations

import hashlib
import json
import sys
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from recon_core.compute import parallel

Packed = Mapping[str, np.ndarray]

_OUTLINE = "outline"
# Read now, since an upgrade may replace the files under a running server.
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))).hexdigest()


def packed(value: object) -> Packed:
    arrays: dict[int, np.ndarray] = {}
    outline = json.dumps(_outline(value, arrays))
    named = {str(number): np.asarray(array, order="C") for number, array in enumerate(arrays.values())}
    return {_OUTLINE: np.frombuffer(outline.encode(), np.uint8), **named}


def unpacked(arrays: Packed) -> Any:
    return _built(json.loads(arrays[_OUTLINE].tobytes()), arrays)


def fingerprint(value: object) -> str:
    """The same only for an equal value, met by the same code and libraries on the same kind of processor."""
    arrays = list(packed(value).values())

    def digest(number: int) -> str:
        array = arrays[number]
        return f"{array.dtype} {array.shape} {hashlib.sha256(array.reshape(-1).view(np.uint8).data).hexdigest()}"

    digests = parallel.gather(digest, len(arrays), sum(array.size for array in arrays))
    return hashlib.sha256(json.dumps([_arithmetic(), digests]).encode()).hexdigest()


def _outline(value: Any, arrays: dict[int, np.ndarray]) -> Any:
    """What JSON can hold. `arrays` gains those of the value, by their identity."""
    if isinstance(value, np.ndarray):
        arrays.setdefault(id(value), value)
        return {"array": list(arrays).index(id(value))}
    if is_dataclass(value):
        parts = {field.name: _outline(getattr(value, field.name), arrays) for field in fields(value)}
        return {"class": [type(value).__module__, type(value).__name__], "fields": parts}
    if isinstance(value, tuple | list):
        items = [_outline(item, arrays) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    return value.item() if isinstance(value, np.generic) else value


def _built(outline: Any, arrays: Packed) -> Any:
    if isinstance(outline, list):
        return [_built(item, arrays) for item in outline]
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        return arrays[str(outline["array"])]
    if "tuple" in outline:
        return tuple(_built(outline["tuple"], arrays))
    module, name = outline["class"]
    kind: Any = getattr(sys.modules.get(module), name, None)
    if not (module.startswith("recon_core.") and isinstance(kind, type) and is_dataclass(kind)):
        raise ValueError(f"{name} is no dataclass of recon_core")
    return kind(**{field: _built(part, arrays) for field, part in outline["fields"].items()})


def _arithmetic() -> list[str]:
    """All but the input that can change a pixel."""
    import numba  # not for commands that solve nothing
    from llvmlite import binding

    return [_SOURCES, *(library.__version__ for library in (np, scipy, numba)), binding.get_host_cpu_name()]
