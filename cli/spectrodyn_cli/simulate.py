"""`spectrodyn simulate`: write a scan of the piston phantom, a breathing body or a gel."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from typer import Option

from spectrodyn import InputError

Number = TypeVar("Number", int, float)

_CONTENTS = {
    "mask.npy": "mask",
    "truth.csv": "true motion",
    "truth.json": "true terms",
    "targets.csv": "targets",
    "awkward.csv": "hard places",
}


def simulate(
    out: Annotated[Path, Option(help="The MRD file to write. Its mask and truth go beside it.")],
    dynamic: Annotated[int | None, Option(help="A published dynamic, 1 to 5, or 0 for none. Default: 5.")] = None,
    ode: Annotated[str | None, Option(help="Your own equation, in SI units: \"u'' = -8 u - 0.4 v + f\".")] = None,
    trace: Annotated[Path | None, Option(help="A recorded displacement or breathing trace to follow.")] = None,
    amplitude_mm: Annotated[float | None, Option(help="Scale the trace to this amplitude.")] = None,
    initial: Annotated[str | None, Option(metavar="U,V", help="Start state in m and m/s.")] = None,
    angle: Annotated[float, Option(help="Degrees from the readout axis to the motion.")] = 0.0,
    start_s: Annotated[float, Option(help="When the motion begins: negative for mid-motion, positive for late.")] = 0.0,
    change: Annotated[str | None, Option(metavar="TIME:MOTION", help="Switch to a dynamic or equation.")] = None,
    second: Annotated[str | None, Option(help="The dynamic or equation of a second compartment.")] = None,
    second_angle: Annotated[float, Option(help="Degrees from the piston's motion to the second one's.")] = 0.0,
    whole_object: Annotated[bool, Option("--whole-object", help="Move the tank with the piston.")] = False,
    surrogate: Annotated[bool, Option("--surrogate", help="Send a belt signal in place of the forcing.")] = False,
    duration_s: Annotated[float, Option(help="Length of the scan.")] = 14.08,
    tr_ms: Annotated[float, Option(help="Time between readouts.")] = 5.5,
    matrix: Annotated[str, Option(metavar="N|NXxNY", help="Samples and lines.")] = "64",
    fov_mm: Annotated[str, Option(metavar="F|FXxFY", help="Field of view.")] = "320",
    line_order: Annotated[str, Option(metavar="paper|linear|random", help="Order of the lines.")] = "paper",
    keep: Annotated[str | None, Option(metavar="M/N", help="Gaps: keep M of every N readouts.")] = None,
    coils: Annotated[int, Option(help="Receive coils.")] = 1,
    noise_readouts: Annotated[int, Option(help="Readouts of noise alone before the scan.")] = 0,
    noise_correlation: Annotated[float, Option(help="Of the noise in neighbouring coils.")] = 0.0,
    snr: Annotated[float, Option(help="Of water in a fully sampled image; inf for no noise.")] = 50.0,
    scale: Annotated[float, Option(help="Multiplies signal and noise.")] = 1.0,
    seed: Annotated[int, Option(help="Of the noise, a random line order, and a body's anatomy and breaths.")] = 0,
    imperfections: Annotated[bool, Option("--imperfections", help="Add what a real scanner adds.")] = False,
    spike_s: Annotated[list[float] | None, Option(help="The time of a spike. May be repeated.")] = None,
    signal_loss_s: Annotated[str | None, Option(metavar="FROM,TO", help="The moving parts leave the slice.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the files if they exist.")] = False,
    subject: Annotated[str, Option(metavar="phantom|body|gel", help="What lies in the scanner.")] = "phantom",
    system: Annotated[str | None, Option(help="Coupled equations: \"u1'' = -22 u1 + 9 u2; u2'' = ...\".")] = None,
    planar: Annotated[bool, Option("--planar", help="The system's u2 moves the piston across its axis.")] = False,
    depth_mm: Annotated[float | None, Option(help="Body: the diaphragm's travel. Default: 10 to 18.")] = None,
    period_s: Annotated[float | None, Option(help="Body: length of a typical breath. Default: 3 to 5.")] = None,
    hold_s: Annotated[float | None, Option(help="Body: start with a breath-hold of this length.")] = None,
    sigh_s: Annotated[float | None, Option(help="Body: the next breath after this time is twice as deep.")] = None,
    cough_s: Annotated[float | None, Option(help="Body: the time of a cough.")] = None,
    shift_s: Annotated[float | None, Option(help="Body: the time at which it shifts by 7 mm as a whole.")] = None,
    speed_m_s: Annotated[float | None, Option(help="Gel: its wave speed. Default: 0.3.")] = None,
    trajectory: Annotated[str, Option(metavar="cartesian|radial", help="Lines or spokes.")] = "cartesian",
    spoke_step_deg: Annotated[float | None, Option(help="Radial: angle between spokes. Default: golden.")] = None,
    delays: Annotated[str | None, Option(metavar="XX,YY,XY", help="Radial: gradient delays in cycles/FOV.")] = None,
    stored: Annotated[
        str | None, Option(metavar="normalised|cycles|radians|none", help="Radial: the file's trajectory.")
    ] = None,
) -> None:
    """Write a scan of the piston phantom, a breathing body or a gel, with its mask and its true motion."""
    from spectrodyn_simulator.body import simulate_body
    from spectrodyn_simulator.breathing import Breathing
    from spectrodyn_simulator.gel import Waves, simulate_gel
    from spectrodyn_simulator.phantom import SimulatedScan
    from spectrodyn_simulator.spec import IDEAL, ROUGH, Spec, Spokes
    from spectrodyn_simulator.trace import load_trace

    if subject not in ("phantom", "body", "gel") or trajectory not in ("cartesian", "radial"):
        raise InputError("Choose --subject phantom, body or gel, and --trajectory cartesian or radial.")
    _given(
        subject == "phantom",
        "--subject phantom",
        **{"dynamic": dynamic, "ode": ode, "trace": trace, "initial": initial, "change": change, "second": second},
        **{"system": system, "start_s": start_s or None, "whole_object": whole_object or None},
    )
    events = {"hold_s": hold_s, "sigh_s": sigh_s, "cough_s": cough_s, "shift_s": shift_s}
    breathing = _given(subject == "body", "--subject body", depth_mm=depth_mm, period_s=period_s, **events)
    waves = _given(subject == "gel", "--subject gel", speed_m_s=speed_m_s)
    radial = trajectory == "radial"
    spokes = _given(radial, "--trajectory radial", spoke_step_deg=spoke_step_deg, delays=delays, stored=stored)
    if delays is not None:
        spokes["delays"] = _numbers(delays, float, 3, "--delays 0.4,-0.3,0.1")
    given = [motion for motion in (dynamic, ode, trace) if motion is not None] or [5]
    if sum(motion is not None for motion in (dynamic, ode, trace, system)) > 1:
        raise InputError("Give only one of --dynamic, --ode, --system and --trace.")
    if amplitude_mm is not None and trace is None:
        raise InputError("--amplitude-mm scales a trace. Give --trace, or set an equation's size with --initial or f.")
    amplitude_m = None if amplitude_mm is None else amplitude_mm / 1000
    spec = Spec(
        motion=load_trace(given[0], amplitude_m) if isinstance(given[0], Path) else given[0],
        initial=None if initial is None else _pair(initial, float, "--initial 0.01,0"),
        angle_deg=angle,
        start_s=start_s,
        change=None if change is None else _change(change),
        second=second,
        second_angle_deg=second_angle,
        system=None if system is None else tuple(system.split(";")),  # type: ignore[arg-type]  # Spec checks it
        planar=planar,
        whole_object=whole_object,
        surrogate=surrogate,
        duration_s=duration_s,
        tr_ms=tr_ms,
        matrix=_size(matrix, int, "--matrix 96x64"),
        fov_mm=_size(fov_mm, float, "--fov-mm 360x240"),
        line_order=line_order,  # type: ignore[arg-type]  # Spec checks it
        spokes=Spokes(**{name.removeprefix("spoke_"): value for name, value in spokes.items()}) if radial else None,
        keep=None if keep is None else _pair(keep, int, "--keep 20/60"),
        coils=coils,
        noise_readouts=noise_readouts,
        noise_correlation=noise_correlation,
        snr=snr,
        scale=scale,
        seed=seed,
        imperfections=ROUGH if imperfections else IDEAL,
        spikes_s=tuple(spike_s or ()),
        signal_loss_s=None if signal_loss_s is None else _pair(signal_loss_s, float, "--signal-loss-s 6,6.5"),
    )
    if subject == "phantom":
        scan = SimulatedScan(spec)
        paths = scan.write(out, overwrite=overwrite)
        reach = f"|u| reaches {1000 * abs(scan.truth.u_m).max():.1f} mm"
        typer.echo(f"{scan.count} readouts in {duration_s:g} s; {reach}.")
    else:
        tissue = simulate_gel(spec, Waves(**waves)) if subject == "gel" else simulate_body(spec, Breathing(**breathing))
        paths = tissue.write(out, overwrite=overwrite)
        typer.echo(f"{tissue.count} readouts in {duration_s:g} s; the targets are {', '.join(tissue.targets_m)}.")
    for path in paths:
        typer.echo(f"{'scan' if path == out else _CONTENTS[path.name.rpartition('_')[2]]:12}{path}")


def _given(apply: bool, needed: str, **options: object) -> dict[str, Any]:
    """The options that were given. They are refused unless they `apply`."""
    given = {name: value for name, value in options.items() if value is not None}
    if given and not apply:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} has no effect here. It needs {needed}.")
    return given


def _numbers(text: str, kind: Callable[[str], Number], count: int, example: str) -> tuple[Number, ...]:
    with suppress(ValueError):
        if len(numbers := tuple(map(kind, re.split("[,/x×]", text.lower())))) == count:
            return numbers
    raise InputError(f"Cannot read {text!r}. Write it like {example}.")


def _pair(text: str, kind: Callable[[str], Number], example: str) -> tuple[Number, Number]:
    first, second = _numbers(text, kind, 2, example)
    return first, second


def _size(text: str, kind: Callable[[str], Number], example: str) -> tuple[Number, Number]:
    """(y, x) from "N" or "XxY"."""
    x, y = _pair(text if re.search("[,xX×]", text) else f"{text}x{text}", kind, example)
    return y, x


def _change(text: str) -> tuple[float, str]:
    try:
        time_s, motion = text.split(":", 1)
        return float(time_s), motion
    except ValueError:
        raise InputError(f"Cannot read {text!r}. Write it like --change 7:2, for dynamic 2 from 7 s on.") from None
