"""How every numba kernel is compiled, and kept on disk.

numba's own cache looks at a kernel's file alone, so after an upgrade it serves kernels that still hold the old code
of the kernels and constants that they use. It also fails when it finds no folder to write to. `KernelCache` does
neither.
"""

import builtins
import hashlib
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.environment import Environment
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., object])

# Everything that lets loops vectorise, but not the assumption that NaN never occurs.
_FAST_MATH = {"arcp", "contract", "nsz", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, cache it on disk, and release the GIL while it runs."""
    compiled: Any = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is
        compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


class KernelCache(NullCache):
    """One kernel's machine code on disk. An entry is valid for as long as the kernel's `fingerprint` is the same."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled

    def load_overload(self, signature: Any, context: Any) -> Any:
        for file in self._files():
            try:
                stored = file.load((signature, context.codegen().magic_tuple()))
            except Exception:  # unreadable or damaged, so it is compiled again
                with suppress(OSError):
                    file.flush()
                continue
            if stored is not None:
                return _rebuild(context, *stored)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses in this process
            return
        *parts, callees = result._reduce()
        stored = (*parts, tuple(map(_without_globals, callees)))
        for file in self._files():
            with suppress(OSError):
                os.makedirs(file._cache_path, exist_ok=True)
                return file.save((signature, result.codegen.magic_tuple()), stored)
        _warn_uncached()

    def _files(self) -> Iterator[Any]:
        function, stamp = self._compiled.py_func, fingerprint(self._compiled)
        name = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"
        for folder in _folders(Path(function.__code__.co_filename).parent):
            yield IndexDataCacheFile(str(folder), name, stamp)


def _without_globals(environment: Any) -> Any:
    """The run-time environment of a function that a kernel calls, without its module, which machine code never reads.

    Loading would import that module. For numpy's functions it is a part of numba's compiler, which imports scipy.
    """
    bare: Any = Environment(vars(builtins))
    bare.consts[:], bare.env_name = environment.consts, environment.env_name
    return bare


def _rebuild(context: Any, library: tuple[str, str, Any], description: Any, *rest: Any) -> Any:
    """Load a stored kernel's machine code, but parse its LLVM bitcode only if a new kernel is linked against it.

    numba parses that bitcode at once, to list the symbols in it, which is most of the time that loading takes.
    A call from Python needs one symbol, so numba is given a module that names only that one.
    """
    rtsys.initialize(context)  # all that compiled code needs; the rest of the compiler is slow to load
    name, kind, (machine_code, bitcode) = library
    entry = llvm.parse_assembly(f'define void @"{description.llvm_cpython_wrapper_name}"() {{ ret void }}')
    result = CompileResult._rebuild(context, (name, kind, (machine_code, entry.as_bitcode())), description, *rest)
    result.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
    return result


def _folders(source: Path) -> Iterator[Path]:
    """Where kernels are looked for, and saved in the first that can be written to.

    A shared folder such as /tmp is never among them: whoever can write a cache can run code in this process.
    """
    own = f"spectrodyn-{hashlib.sha256(os.fsencode(source)).hexdigest()[:16]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
    yield source / "__pycache__"
    if os.path.isabs(user := os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")):
        yield Path(user, "numba", own)


@cache
def _warn_uncached() -> None:
    logging.getLogger(__name__).warning(
        "No folder can hold the compiled kernels, so every start compiles them again, which takes minutes. "
        "Set NUMBA_CACHE_DIR to a folder that only this user can write to."
    )


def fingerprint(compiled: Any) -> str:
    """A hash of all that goes into a kernel: its code and options, and the kernels, constants and libraries it uses."""
    return hashlib.sha256("\0".join([np.__version__, *_parts(compiled, (), set())]).encode()).hexdigest()


def _parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """`value` as text that is the same in every process. `names` are the globals and attributes that its user reads."""
    if isinstance(value, tuple | list):
        yield f"{type(value).__name__} of {len(value)}"
        for item in value:
            yield from _parts(item, names, seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_argcount}"
        yield from _parts(value.co_consts, names, seen)
    elif not (callable(value) or isinstance(value, ModuleType)):
        yield repr(value)
    else:
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
        version = getattr(sys.modules.get(name.partition(".")[0]), "__version__", None)
        yield repr([name, getattr(value, "__name__", None) or repr(value), getattr(value, "_fields", None)])
        if version is not None and not name.startswith("spectrodyn."):
            yield str(version)
        elif (mark := (id(value), names)) not in seen:
            seen.add(mark)
            yield from _inner_parts(value, names, seen)


def _inner_parts(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """What is read of one of our modules; or the code of one of our functions, and all that it reads."""
    if isinstance(value, ModuleType):
        yield from _parts([vars(value)[name] for name in names if name in vars(value)], names, seen)
    elif hasattr(function := getattr(value, "py_func", getattr(value, "_defn", value)), "__code__"):
        names, scope = tuple(_names(function.__code__)), function.__globals__
        used = [scope[name] for name in names if name in scope]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        options = sorted(getattr(value, "targetoptions", {}).items())
        yield from _parts([function.__code__, function.__defaults__, options, cells, used], names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
