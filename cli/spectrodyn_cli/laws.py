"""The discovered laws, as lines of text."""

from collections.abc import Sequence

from spectrodyn.data.models import Coordinate, Model, Pde, System


def law_lines(models: Sequence[Model], systems: Sequence[System], pde: Pde | None) -> list[str]:
    """A coordinate that moves alone is both a model and a system. It is shown once, and its system adds the modes."""
    unexplained = [model for model in models if model.coordinate and model.status == "unexplained"]
    others = (model for model in models if model not in unexplained)
    lines = [f"{_owner(model.coordinate, model.compartment)}: {model.equation}  ({model.status})" for model in others]
    lines += [f"{len(unexplained)} of the field's coordinates: no equation fits  (unexplained)"] if unexplained else []
    alone = {_owner(model.coordinate, model.compartment) for model in models}
    for system in systems:
        owners = [_owner(each.field, each.compartment) for each in system.coordinates]
        if len(owners) > 1 or not alone.issuperset(owners):
            lines.append(f"system of {', '.join(map(_described, system.coordinates))}  ({system.status})")
            lines += [f"  {equation.equation}" for equation in system.equations if system.status != "unexplained"]
        for mode in system.modes:
            of = " and ".join(dict.fromkeys(owners))
            lines.append(f"normal mode of {of}: {mode.frequency_hz:.3g} Hz, damping ratio {mode.damping_ratio:.2g}")
    if pde is not None:
        speed = "" if pde.wave_speed_m_s is None else f", wave speed {pde.wave_speed_m_s:.3g} m/s"
        lines.append(f"field: {pde.equation}  ({pde.status}{speed})")
    return lines


def _owner(field: str | None, compartment: int | None) -> str:
    return field or f"compartment {compartment}"


def _described(coordinate: Coordinate) -> str:
    along = coordinate.direction if coordinate.field is None else None
    direction = "" if along is None else f" along ({along[0]:.2f}, {along[1]:.2f})"
    return f"{coordinate.name} = {_owner(coordinate.field, coordinate.compartment)}{direction}"
