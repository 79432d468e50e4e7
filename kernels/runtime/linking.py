"""Optimising each kernel that Python calls once, as a whole, and its callees never on their own.

Numba alone gives every function a Python wrapper, three rounds of optimisation and machine code,
and repeats the last two within each of its callers. Here a kernel has a twin for other kernels to
call, which stops at tidied LLVM code. Neither way reorders arithmetic, so their results agree.

This leans on Numba's internals, so a release that it was not tried with compiles the usual way.
"""

from collections.abc import Callable
from pkgutil import resolve_name
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding
from numba.core import codegen, compiler, registry, types

_DEFAULT_FLAGS = compiler.Flags().values()


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        # Numba keeps every variable in memory. In registers, the code is far less to copy and link.
        module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, self._pass_builder())

    def _pass_builder(self) -> Any:
        # Hot loops are vectors already, and the others are too short to gain from unrolling.
        tuning = binding.create_pipeline_tuning_options(2)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        return binding.create_pass_builder(self._codegen._tm, tuning)


class _Part(_Library):
    """A callee's code, which only ever runs as a part of its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # There is no machine code in which to set the address of an environment.
        return SimpleNamespace(set_env=lambda name, environment: None)


class _Whole(_Library):
    """A kernel with all its callees."""

    def _optimize_final_module(self) -> None:
        # Once callees are private, LLVM drops the dozens of array fields that they do not read.
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        builder = self._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _Flags(compiler.Flags):
    """Numba compares a function's flags many times for each operator in it."""

    def values(self) -> dict[str, Any]:
        return _DEFAULT_FLAGS | self._values


class _PartCompiler(compiler.Compiler):
    library_class: type[_Library] = _Part

    def __init__(
        self, typing: Any, target: Any, _: Any, args: Any, returns: Any, flags: Any, local: Any
    ) -> None:
        library = self.library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        quick = _Flags()
        quick._values.update(flags._values)
        super().__init__(typing, target, library, args, returns, quick, local)


class _WholeCompiler(_PartCompiler):
    library_class = _Whole


class _Twin(registry.CPUDispatcher):
    """What kernels call. Numba would compile it anew for each constant that they pass."""

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), keywords)


class _Entry(registry.CPUDispatcher):
    """What Python calls. Another kernel that names it gets its twin."""

    twin: _Twin

    @property
    def _numba_type_(self) -> Any:
        return self.twin._numba_type_

    def __reduce__(self) -> tuple[Any, ...]:
        # By name, as any function: Numba's copy would have no twin.
        return resolve_name, (f"{self.py_func.__module__}:{self.py_func.__name__}",)


def jit(function: Callable[..., Any], *, cache: bool, **options: Any) -> Any:
    """`numba.njit`, in less time."""
    entry = numba.njit(function, cache=cache, pipeline_class=_WholeCompiler, **options)
    twin = numba.njit(function, no_cpython_wrapper=True, pipeline_class=_PartCompiler, **options)
    entry.__class__, twin.__class__, entry.twin = _Entry, _Twin, twin
    return entry
