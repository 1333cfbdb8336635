"""The files of a result folder that hold its equations: for numpy and `solve_ivp`, for SymPy, and as LaTeX."""

from collections.abc import Sequence

from spectrodyn.data.models import Pde, System
from spectrodyn.results import layout
from spectrodyn.results.equations import equations_of
from spectrodyn.results.formulas import Dialect, right_side, signal_of, signed_sum

_PYTHON_PREAMBLE = '''"""Equations found by spectrodyn, in SI units.

A compartment's or a coordinate's function gives the acceleration from u, v and f. A system's and the PDE's give the
derivative of the state, for scipy.integrate.solve_ivp.
"""
'''
_SYMPY_PREAMBLE = '''"""Equations found by spectrodyn, for SymPy, in SI units. Each law is a list of equations."""

import sympy as sp

t, x, y = sp.symbols("t x y", real=True)
f = sp.Function("f")(t)
'''
_PDE_PYTHON = '''def pde(t, state, inside, pixel_m, f=lambda t: 0.0):
    """{status}. state is [(u, v), (x, y), y, x], flattened, on a grid of `pixel_m` = (y, x).

    The tissue is held still where the boolean image `inside` is false, and must not touch the image's edge.
    """
    import numpy as np

    def second(w, axis):
        return (np.roll(w, 1, axis) - 2 * w + np.roll(w, -1, axis)) / pixel_m[axis] ** 2

    def laplacian(w):
        return second(w, -1) + second(w, -2)

    def grad_div(w):
        mixed = np.gradient(np.gradient(w, pixel_m[0], axis=-2), pixel_m[1], axis=-1)
        return np.array([second(w[0], -1) + mixed[1], second(w[1], -2) + mixed[0]])

    u, v = np.reshape(state, (2, 2, *np.shape(inside))) * inside
    f_x, f_y = f(t) * np.eye(2)[:, :, None, None]
    return (np.array([v, 0 * u + {right}]) * inside).ravel()
'''
_PDE_SYMPY = """
def laplacian(w):
    return w.diff(x, 2) + w.diff(y, 2)


def grad_div(w):
    divergence = w[0].diff(x) + w[1].diff(y)
    return sp.Matrix([divergence.diff(x), divergence.diff(y)])


u = sp.Matrix([sp.Function("u_x")(x, y, t), sp.Function("u_y")(x, y, t)])
v, f_x, f_y = u.diff(t), sp.Matrix([f, 0]), sp.Matrix([0, f])
pde = [sp.Eq(*sides) for sides in zip(u.diff(t, 2), 0 * u + {right})]  # {status}
"""
_PDE_TERMS = {
    "u": ("u", r"\mathbf{u}"),
    "v": ("v", r"\dot{\mathbf{u}}"),
    "laplacian_u": ("laplacian(u)", r"\nabla^2\mathbf{u}"),
    "laplacian_v": ("laplacian(v)", r"\nabla^2\dot{\mathbf{u}}"),
    "grad_div_u": ("grad_div(u)", r"\nabla(\nabla\cdot\mathbf{u})"),
    "grad_div_v": ("grad_div(v)", r"\nabla(\nabla\cdot\dot{\mathbf{u}})"),
    "f_x": ("f_x", r"f\,\mathbf{e}_x"),
    "f_y": ("f_y", r"f\,\mathbf{e}_y"),
}


def _numbers(system: System) -> list[str]:
    return [str(int(coordinate.name.removeprefix("u"))) for coordinate in system.coordinates]


def _signals(system: System) -> list[str]:
    names = (signal_of(term) for equation in system.equations for term in equation.terms)
    return [*dict.fromkeys(filter(None, names))]


def _right_sides(system: System, dialect: Dialect) -> list[tuple[str, str]]:
    """Each coordinate's number, and its acceleration."""
    pairs = zip(_numbers(system), system.equations, strict=True)
    return [(own, right_side(equation.terms, equation.forcing_gain, own, dialect) or "0") for own, equation in pairs]


def system_python(system: System, name: str) -> str:
    """The source of a function for `solve_ivp`."""
    numbers, signals = _numbers(system), _signals(system)
    state = ", ".join(f"{kind}{number}" for kind in "uv" for number in numbers)
    rates = [*(f"v{number}" for number in numbers), *(right for _, right in _right_sides(system, "np"))]
    lines = [
        f"def {name}({', '.join(['t', 'state', 'f=lambda t: 0.0', *['*'] * bool(signals), *signals])}):",
        f'    """{system.status.capitalize()}. state is ({state}). Every input is a function of the time."""',
        *["    import numpy as np\n"] * any("np." in rate for rate in rates),
        f"    {state} = state",
        *(f"    {signal} = {signal}(t)" for signal in ["f", *signals]),
        "    return [",
        *(f"        {rate}," for rate in rates),
        "    ]\n",
    ]
    return "\n".join(lines)


def system_latex(system: System) -> str:
    rows = [rf"\ddot{{u}}_{{{own}}} &= {right}" for own, right in _right_sides(system, "latex")]
    return r"\begin{array}{rl}" + r" \\ ".join(rows) + r"\end{array}"


def _system_sympy(system: System, name: str) -> str:
    functions = [*(f"u{number}" for number in _numbers(system)), *_signals(system)]
    lines = [
        *(f'{function} = sp.Function("{function}", real=True)(t)' for function in functions),
        *(f"v{number} = u{number}.diff(t)" for number in _numbers(system)),
        f"{name} = [  # {system.status}",
        *(f"    sp.Eq(u{own}.diff(t, 2), {right})," for own, right in _right_sides(system, "sp")),
        "]\n",
    ]
    return "\n".join(lines)


def _pde_right_side(pde: Pde, dialect: Dialect) -> str:
    return (
        signed_sum([(term.coefficient, _PDE_TERMS[term.name][dialect == "latex"]) for term in pde.terms], dialect)
        or "0"
    )


def pde_python(pde: Pde) -> str:
    """The source of a function for `solve_ivp`, by finite differences."""
    return _PDE_PYTHON.format(status=pde.status.capitalize(), right=_pde_right_side(pde, "np"))


def pde_latex(pde: Pde) -> str:
    return r"\ddot{\mathbf{u}} = " + _pde_right_side(pde, "latex")


def _named(systems: Sequence[System]) -> list[tuple[System, str]]:
    """Those that are explained. Each is named for its place in model.json, from 1."""
    return [(system, f"system_{place}") for place, system in enumerate(systems, 1) if system.status != "unexplained"]


def exports(found: layout.ModelFile) -> dict[str, str]:
    """The text of each file, by its name."""
    equations, systems = equations_of(found.models), _named(found.systems)
    pdes = [found.pde] if found.pde is not None and found.pde.status != "unexplained" else []
    python = [*(e.python for e in equations), *(system_python(*each) for each in systems), *map(pde_python, pdes)]
    sympy = [_system_sympy(*each) for each in systems]
    sympy += [_PDE_SYMPY.format(status=pde.status, right=_pde_right_side(pde, "sp")) for pde in pdes]
    latex = [(equation.name, equation.model.status, equation.latex) for equation in equations]
    latex += [(name, system.status, system_latex(system)) for system, name in systems if len(system.equations) > 1]
    latex += [("pde", pde.status, pde_latex(pde)) for pde in pdes]
    return {
        layout.MODEL_PYTHON: "\n\n".join([_PYTHON_PREAMBLE, *python]),
        layout.MODEL_SYMPY: "\n".join([_SYMPY_PREAMBLE, *sympy]),
        layout.MODEL_LATEX: "% Equations found by spectrodyn, in SI units.\n"
        + "".join(f"% {name}, {status}\n\\[ {text} \\]\n" for name, status, text in latex),
    }
