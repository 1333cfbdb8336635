import runpy

import numpy as np
import pytest
from msgspec.structs import replace

from spectrodyn import InputError
from spectrodyn.data.models import Models, Term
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
