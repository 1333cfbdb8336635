import runpy

import numpy as np
import pytest
import sympy
from msgspec.structs import replace
from scipy.integrate import solve_ivp

from spectrodyn import InputError
from spectrodyn.data.expression import FUNCTIONS
from spectrodyn.data.models import Coordinate, Models, NamedTerm, Pde, System, SystemEquation, Term
from spectrodyn.results.equations import Equation
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec
from tests.results.events import MODEL, write

TERMS = (Term("u", (1, 0), -5.0, 0.1), Term("u^2 v", (2, 1), 83330.0, None), Term("respiration", (0, 0), 0.5, 0.1))
RICH = replace(MODEL, terms=TERMS, forced=True)


def test_latex():
    assert (
        Equation(RICH).latex
        == r"\ddot{u} = - 5\,u + 8.333\times 10^{4}\,u^{2}\dot{u} + 0.5\,s_\mathrm{respiration} + f"
    )
    assert Equation(replace(MODEL, terms=())).latex == r"\ddot{u} = 0"


def test_the_callable_and_the_exported_module_agree(tmp_path):
    odd = replace(MODEL, coordinate='x"""\nraise')
    result = write(
        tmp_path, [Models(1.0, (RICH, odd, replace(MODEL, compartment=2, status="unexplained", terms=())), True)]
    )
    module = runpy.run_path(tmp_path / "equations.py")
    u, v = np.array([0.01, -0.002]), np.array([0.03, 0.001])
    for function in (result.equations[0], module["compartment_1"]):
        np.testing.assert_allclose(function(u, v, 0.2, respiration=2), -5 * u + 83330 * u**2 * v + 1.2)
    assert module[result.equations[1].name](1.0, 0.0, 7.0) == result.equations[1](1.0, 0.0, 7.0) == -9
    assert len(result.equations) == 2 and result.equations[0].latex in (tmp_path / "equations.tex").read_text()
    with pytest.raises(InputError, match="respiration="):
        result.equations[0](u, v)


@pytest.mark.parametrize("dynamic", [3, 5])
def test_the_simulation_follows_the_phantom_from_an_inexact_start(dynamic):
    scan = simulate(Spec(motion=dynamic))
    terms = tuple(Term("", powers, value, None) for powers, value in scan.terms.items())
    equation = Equation(replace(MODEL, terms=terms, forced=scan.forced))
    time_s, u, forcing = scan.truth.time_s[::4], scan.truth.u_m[::4, 0], scan.truth.forcing_m_s2[::4]
    assert np.abs(equation.simulate(time_s, u[0], 3e-4, forcing) - u).max() > 5e-5
    assert np.abs(equation.follow(time_s, u, 3e-4, forcing) - u).max() < 2e-5


def test_a_diverging_simulation_is_unknown_from_there_on():
    equation, time_s = Equation(replace(MODEL, terms=(Term("u^3", (3, 0), 1e7, None),))), np.linspace(0, 5, 200)
    u = equation.follow(time_s, np.full(200, 0.01), 0.0, np.zeros(200))
    assert u[0] == 0.01 and np.isnan(u[50:]).all()


def test_a_gain_a_constant_and_two_axes_of_one_compartment_are_exported(tmp_path):
    first = replace(
        RICH, terms=(*TERMS, Term("1", (0, 0), -0.25, None), Term("f", (0, 0), 3.0, None)), forcing_gain=1.25
    )
    result = write(tmp_path, [Models(1.0, (first, MODEL), True)])
    module = runpy.run_path(tmp_path / "equations.py")
    for function in (result.equations[0], module["compartment_1"]):
        assert function(0.0, 0.0, 2.0, respiration=4, s_f=1) == 2.5 + 2 - 0.25 + 3
    assert module["compartment_1_axis_2"](1.0, 0.0) == -9 and result.equations[0].latex.endswith(r"1.25\,f")


def system(first, second):
    coordinates = tuple(Coordinate(f"u{n}", n, (1.0, 0.0), 0.0) for n in (1, 2))
    return System("stable", coordinates, (SystemEquation("u1", "", first, -1.0), SystemEquation("u2", "", second)))


def test_a_system_runs_in_solve_ivp_and_in_sympy(tmp_path):
    first = (NamedTerm("u1", -22.0, 0.1), NamedTerm("u1^2 u2", 9.0, 0.1), NamedTerm("belt", 0.5, 0.1))
    second = (NamedTerm("v1", 3.0, 0.1), NamedTerm("sin(u / 2) - v^2", -30.0, 0.1, True), NamedTerm("1", 0.1, None))
    write(tmp_path, [Models(1.0, (), True, (system(first, second),))])

    def rates(t, state):
        u1, u2, v1, v2 = state
        return [v1, v2, -22 * u1 + 9 * u1**2 * u2 + 0.5 * np.cos(t) - t, 3 * v1 - 30 * (np.sin(u2 / 2) - v2**2) + 0.1]

    exported, start = runpy.run_path(tmp_path / "equations.py")["system_1"], [0.1, 0.02, 0.0, -0.01]
    solved = solve_ivp(lambda t, state: exported(t, state, lambda t: t, belt=np.cos), (0, 0.2), start)
    assert solved.y[:, -1] == pytest.approx(solve_ivp(rates, (0, 0.2), start).y[:, -1])
    names = runpy.run_path(tmp_path / "equations_sympy.py")
    t = names["t"]
    paths = {names["u1"]: 0.1 + t, names["u2"]: 0.3 - 2 * t, names["f"]: t, names["belt"]: sympy.cos(t)}
    found = [float(equation.rhs.subs(paths).doit().subs(t, 0)) for equation in names["system_1"]]
    assert found == pytest.approx(rates(0, [0.1, 0.3, 1, -2])[2:])
    assert r"9\,u_{1}^{2}u_{2}" in (tmp_path / "equations.tex").read_text()


def test_every_function_of_a_users_term_is_exported(tmp_path):
    texts = [f"{name}(u, -v)" if name in ("min", "max") else f"{name}(u / v^2)" for name in FUNCTIONS]
    model = replace(MODEL, terms=tuple(Term(text, (0, 0), n + 1.0, None, True) for n, text in enumerate(texts)))
    terms = tuple(NamedTerm(term.name, term.coefficient, None, True) for term in model.terms)
    result = write(tmp_path, [Models(1.0, (model,), True, (system((), terms),))])
    names = runpy.run_path(tmp_path / "equations_sympy.py")
    symbolic = names["system_1"][1].rhs.subs(names["v2"], 0.9).subs(names["u2"], 0.4)
    plain = runpy.run_path(tmp_path / "equations.py")["compartment_1"](0.4, 0.9)
    assert [float(symbolic), plain] == pytest.approx([result.equations[0](0.4, 0.9)] * 2)


def test_the_pde_runs_in_solve_ivp_and_in_sympy(tmp_path):
    values = {"laplacian_u": 0.09, "grad_div_u": 0.07, "v": -0.4, "f_y": 2.0}
    pde = Pde("stable", "", tuple(NamedTerm(name, value, None) for name, value in values.items()))
    write(tmp_path, [Models(1.0, (), True, (), pde)])
    names = runpy.run_path(tmp_path / "equations_sympy.py")
    x, y, t, u = (names[name] for name in "xytu")
    wave = {u[0]: sympy.sin(20 * x + 10 * y) * sympy.exp(t), u[1]: sympy.S.Zero, names["f"]: sympy.S.One}
    wanted = [float(each.rhs.subs(wave).doit().subs({x: 0.02, y: 0.03, t: 0})) for each in names["pde"]]
    assert wanted == pytest.approx([-(0.09 * 500 + 0.07 * 400 + 0.4) * np.sin(0.7), -0.07 * 200 * np.sin(0.7) + 2])
    rows, columns = np.indices((24, 24))
    state, inside = np.zeros((2, 2, 24, 24)), np.pad(np.ones((22, 22), bool), 1)
    state[:, 0] = np.sin(20 * 0.002 * columns + 10 * 0.003 * rows)
    exported, arguments = runpy.run_path(tmp_path / "equations.py")["pde"], (inside, (0.003, 0.002), lambda t: 1.0)
    assert exported(0, state.ravel(), *arguments).reshape(state.shape)[1, :, 10, 10] == pytest.approx(wanted, rel=1e-3)
    assert solve_ivp(exported, (0, 0.01), state.ravel(), args=arguments).success
