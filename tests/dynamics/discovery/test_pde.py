import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from spectrodyn.dynamics.discovery.pde import Part, find_pde

PIXEL_M = (0.005, 0.004)
Y, X = np.indices((64, 72)) * np.array(PIXEL_M)[:, None, None]
REGION = np.pad(np.ones((48, 56), bool), 8)
WAVES = np.array([(0, 17.0), (21.0, 21.0), (40.0, 0)])  # (kx, ky) in rad/m


def plane_waves(longitudinal, share=0.02):
    """Fields with errors of this `share`, and each one's squared wave number."""
    along = WAVES / np.linalg.norm(WAVES, axis=1, keepdims=True)
    ways = np.where(np.array(longitudinal)[:, None], along, along @ [[0, 1], [-1, 0]])
    fields = np.array([way[:, None, None] * np.sin(kx * X + ky * Y) for way, (kx, ky) in zip(ways, WAVES, strict=True)])
    error = gaussian_filter(np.random.default_rng(0).normal(size=fields.shape), (0, 0, 2, 2))
    return fields + share * error / error.std(), (WAVES**2).sum(axis=1)


def pde_of(fields, stiffness, damping, *others):
    parts = [
        Part("u", -np.diag(stiffness), np.diag(1 / stiffness**2)),
        Part("v", -np.diag(damping), np.diag(1 / stiffness)),
    ]
    return find_pde(fields, REGION, PIXEL_M, [*parts, *others], "stable")


def terms(pde):
    return {term.name: term.coefficient for term in pde.terms}


def test_shear_waves_give_the_wave_equation_and_its_speed():
    fields, k2 = plane_waves([False] * 3)
    pde = pde_of(fields, 0.09 * k2, 4e-4 * k2)
    assert terms(pde) == pytest.approx({"laplacian_u": 0.09, "laplacian_v": 4e-4}, rel=0.02)
    assert (pde.status, pde.wave_speed_m_s) == ("stable", pytest.approx(0.3, rel=0.01))
    assert pde.equation.startswith("u_tt = 0.0") and "laplacian(v)" in pde.equation


def test_compression_and_plain_damping_have_terms_of_their_own():
    fields, k2 = plane_waves([False, True, False], share=0.007)
    pde = pde_of(fields, (0.09 + np.array([0, 0.2, 0])) * k2, np.full(3, 0.4))
    assert terms(pde) == pytest.approx({"laplacian_u": 0.09, "grad_div_u": 0.2, "v": -0.4}, rel=0.03)


def test_a_uniform_force_is_a_term():
    fields, k2 = plane_waves([False] * 3)
    fields = np.concatenate([fields, np.ones((1, 2, 64, 72)) * np.array([0.6, 0])[:, None, None]])
    parts = [Part("u", -np.diag([*0.09 * k2, 0]), np.diag([*k2**-2, 0])), Part("f", np.eye(4, 1, -3), np.eye(1) / 100)]
    pde = find_pde(fields, REGION, PIXEL_M, parts, "stable")
    assert terms(pde) == pytest.approx({"laplacian_u": 0.09, "f_x": 0.6}, rel=0.02)


def test_one_mode_cannot_tell_a_wave_from_a_spring():
    fields, k2 = plane_waves([False] * 3)
    pde = pde_of(fields[2:], 0.09 * k2[2:], 0 * k2[2:])
    assert pde.status == "provisional" and len(pde.rivals) == 1


def test_fields_whose_frequencies_ignore_their_shapes_have_none():
    fields, k2 = plane_waves([False] * 3)
    assert pde_of(fields, np.array([20.0, 300.0, 60.0]), 0 * k2) is None
