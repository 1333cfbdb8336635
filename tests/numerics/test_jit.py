import os
import subprocess
import sys
from types import ModuleType

import numpy as np
import pytest

from spectrodyn.numerics.jit import fingerprint

INNER = "from spectrodyn.numerics.jit import kernel\nSTEP = 1\n@kernel\ndef inner(x):\n    return 2 * x\n"
OUTER = """
import inner as module
from inner import inner, kernel
@kernel
def outer(x):
    return inner(x) + module.STEP
"""
CALL = "from outer import outer; print(outer(10), sum(outer.stats.cache_hits.values()))"


def run(folder, **variables):
    """The kernel's value in a new process, whether it came from the cache, and the log."""
    inherited = {name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment = inherited | {"HOME": str(folder / "inner.py")} | variables  # no folder can be made in a file
    done = subprocess.run(
        [sys.executable, "-B", "-c", CALL], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return *map(int, done.stdout.split()), done.stderr


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "inner.py").write_text(INNER)
    (tmp_path / "outer.py").write_text(OUTER)
    return tmp_path


def test_a_kernel_is_loaded_until_one_that_it_calls_changes_or_the_cache_is_damaged(folder):
    assert [run(folder), run(folder)] == [(21, 0, ""), (21, 1, "")]
    (folder / "inner.py").write_text(INNER.replace("2 * x", "3 * x"))
    next(folder.glob("__pycache__/inner.*.nbi")).write_bytes(b"\x80")
    assert run(folder) == (31, 0, "")


def test_a_new_kernel_can_call_one_that_was_loaded(folder):
    run(folder)
    (folder / "outer.py").write_text(OUTER.replace("inner(x) +", "inner(x) -") + "assert inner(1) == 2\n")
    assert run(folder) == (19, 0, "")


def test_with_nowhere_to_write_it_runs_and_names_the_remedy_once(folder):
    (folder / "__pycache__").write_text("a file, which stops root too")
    value, _, log = run(folder)
    assert value == 21 and log.count("NUMBA_CACHE_DIR") == 1
    assert run(folder, NUMBA_CACHE_DIR=str(folder / "cache")) == (21, 0, "")
    assert len(list(folder.glob("cache/*/*.nbi"))) == 2


def test_the_fingerprint_follows_constants_and_libraries_but_not_comments(monkeypatch):
    def of(source):
        module, scope = ModuleType("inner"), {"__name__": "outer"}
        exec(source, vars(module))
        monkeypatch.setitem(sys.modules, "inner", module)
        exec(OUTER, scope)
        return fingerprint(scope["outer"])

    first = of(INNER)
    assert of("# a new line\n" + INNER) == first
    assert of(INNER.replace("STEP = 1", "STEP = 2")) != first
    monkeypatch.setattr(np, "__version__", "0.1")
    assert of(INNER) != first
