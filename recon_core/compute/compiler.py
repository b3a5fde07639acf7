"""Numba, set up to compile a kernel with little waste and to load it quickly.

Left alone, Numba optimises each part and turns it into machine code, and then does so again within each caller, at
every level. Here a part stays LLVM's intermediate code until its kernel is optimised as a whole. That takes Numba's
internals, which only this file touches.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numba  # before any of its parts: two threads that enter it by different ones would each get half of it
from numba.core import caching, codegen, compiler, errors, registry, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

_SETTINGS: dict[str, Any] = {
    "nopython": True,
    # Reordering and fusing lets loops vectorise. NaN and infinity keep their meaning, so a fault stays visible.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "_nrt": False,  # without Numba's runtime a kernel cannot allocate, and spends no time on reference counts
    "no_cfunc_wrapper": True,
}
_log = logging.getLogger("recon_core.compute.first_run")


LOCK = global_compiler_lock


def kernel_dispatcher(function: Callable[..., Any], folder: Path | None) -> Any:
    """`folder` is for its cache."""
    dispatcher = _Kernel(function, targetoptions=_SETTINGS | {"nogil": True}, pipeline_class=_KernelCompiler)
    if folder is not None:
        config: Any = numba.config
        # Numba writes its index before the code, so code that another version has left must not lie there.
        before, config.CACHE_DIR = config.CACHE_DIR, f"{folder}-{numba.__version__}"
        try:
            dispatcher._cache = _Cache(function)
        finally:
            config.CACHE_DIR = before
    return dispatcher


def part_dispatcher(function: Callable[..., Any], is_inline: bool) -> Any:
    settings = _SETTINGS | {"no_cpython_wrapper": True, "forceinline": is_inline}
    kind = _Inline if is_inline else registry.CPUDispatcher
    return kind(function, targetoptions=settings, pipeline_class=_PartCompiler)


def intrinsic_type(name: str) -> Any:
    return registry.cpu_target.typing_context.resolve_value_type(getattr(_intrinsics(), name))


def _intrinsics() -> Any:
    return import_module("recon_core.compute.intrinsics")


class _Kernel(registry.CPUDispatcher):
    _cache: Any
    targetctx: Any

    @property
    def cache_folder(self) -> Path:
        return Path(self._cache.cache_path)

    def is_cached(self, signature: tuple[Any, ...]) -> bool:
        key = self._cache._index_key(signature, self.targetctx.codegen())
        name = self._cache._cache_file._load_index().get(key)
        return name is not None and (self.cache_folder / name).exists()


class _Cache(caching.FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import all that it needs to compile, which takes longer than loading all kernels."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)


class _Inline(registry.CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One copy serves all constants, since LLVM folds them after inlining. Only some types need their value."""
        try:
            return super().get_call_template(tuple(map(types.unliteral, args)), kws)
        except errors.TypingError:
            return super().get_call_template(args, kws)


class _NoMachineCode:
    def set_env(self, name: str, environment: Any) -> None:
        """Numba would write an address into the machine code."""


class _PartLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Its kernel will."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _NoMachineCode() if self._finalized else self._codegen


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        # A shared part would be taken from whichever kernel was loaded first, and might round differently there.
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        super()._optimize_final_module()


class _PartCompiler(compiler.Compiler):
    library_class: Any = _PartLibrary

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        _intrinsics()  # Numba is about to look for new types
        super().__init__(*arguments, **keywords)

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _KernelCompiler(_PartCompiler):
    library_class = _KernelLibrary

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        _log.info("compiling the kernel %s.%s", func.__module__.rpartition(".")[2], func.__name__)
        return super().compile_extra(func)
