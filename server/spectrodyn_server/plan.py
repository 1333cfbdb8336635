"""What a scan runs with: the operator's settings, changed by the request as far as the network is trusted."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.signals import Signal
from spectrodyn.data.targets import Targets
from spectrodyn.formats.config import override
from spectrodyn.formats.forcing import load_forcing
from spectrodyn.formats.mask import as_labels, load_mask
from spectrodyn.formats.targets import load_targets
from spectrodyn.settings.root import Settings
from spectrodyn_server.permissions import permitted
from spectrodyn_server.request import FILE_KEYS, Request, values_of

_SERVICE_OPTIONS = ("send_images", "image_series", "image_type", "pass_readouts", "keep_pace")


@dataclass(frozen=True)
class Plan:
    """All that decides a scan's result, besides its data."""

    settings: Settings
    mask: np.ndarray | None = None
    forcing: Signal | None = None
    basis: np.ndarray | None = None
    notices: tuple[Notice, ...] = ()
    targets: Targets | None = None


def make_plan(operator: Settings, request: Request, endpoint: str = "") -> Plan:
    """Apply `request`, and read the files. `endpoint` is where the results are published, whatever it asks."""
    if request.problem is not None:
        raise InputError(request.problem)
    properties, notices = dict(request.properties), list(request.notices)
    if properties.pop("service.publish", "") not in ("", endpoint, operator.service.publish):
        text = f"The chain's `publish` is ignored, as a chain cannot open an endpoint here. Subscribe to {endpoint}."
        notices.append(Notice("publish_ignored", text))
    granted = values_of(operator)
    asked = values_of(override(Settings(), granted | {key: value or None for key, value in properties.items()}))
    changed = {key: _check(key, value, operator, granted[key]) for key, value in asked.items() if value != granted[key]}
    tuning = [key for key in changed if not key.startswith(("service.", "limits."))]
    if denied := [k for k in tuning if not permitted(k, changed[k], granted[k], operator.service.chain_settings)]:
        changed |= {key: granted[key] for key in denied}
        text = f"A chain cannot set {', '.join(denied)} as it asks, so the host's own value is used."
        notices.append(Notice("chain_capped", f"{text} Change it on the host, or list it in service.chain_settings."))
    settings = override(Settings(), granted | changed)
    if settings.method != "realtime":
        raise InputError(
            f"The method {settings.method!r} needs the whole scan, so it cannot run live. "
            "Record the scan, and run `spectrodyn reconstruct` on it."
        )
    mask, forcing, basis, service = request.mask, request.forcing, request.basis, settings.service
    if mask is not None:
        mask = as_labels(mask, notices)
    elif service.mask is not None:
        mask = load_mask(service.mask, settings.limits, notices)
    if forcing is None and service.forcing is not None:
        forcing = load_forcing(service.forcing, settings.limits, notices)
    if basis is None and service.basis is not None:
        basis = read_basis(service.basis)
    targets = request.targets
    if targets is None and service.targets is not None:
        targets = load_targets(service.targets, settings.limits)
    return Plan(settings, mask, forcing, basis, tuple(notices), targets)


def read_basis(path: str | Path) -> np.ndarray:
    from spectrodyn.operators.basis import load_basis  # it brings numba and scipy, which `replay` starts faster without

    return load_basis(path)


def passes_readouts(operator: Settings, request: Request) -> bool:
    """Whether the readouts go on down the chain. The site's reconstruction needs them even if the plan is refused."""
    key = "service.pass_readouts"
    try:
        wanted = override(operator, {key: request.properties.get(key) or None}).service.pass_readouts
    except InputError:
        wanted = True  # make_plan reports the misspelt value
    return wanted and request.from_gadgetron  # a client aborts on a readout


def _check(key: str, value: Any, operator: Settings, granted: Any) -> Any:
    """The value to use for a setting that the request changes."""
    if key in FILE_KEYS:
        return _confine(key, value, operator.service.files) if value else None
    if key.startswith("service.") and key.removeprefix("service.") not in _SERVICE_OPTIONS:
        raise InputError(f"A chain cannot set {key}. Set it in the settings file on the host that runs spectrodyn.")
    if key.startswith("limits.") and value > granted:
        raise InputError(f"A chain cannot raise {key}. Raise it in the settings file on the host that runs spectrodyn.")
    return value


def _confine(key: str, name: str, folder: str | None) -> str:
    remedy = "`serve --files DIR`, or SPECTRODYN_FILES for the gadget"
    if folder is None:
        raise InputError(f"The chain names a file for {key}, but no folder is open to chains. Open one with {remedy}.")
    try:
        root = Path(folder).resolve()
        path = (root / name).resolve()
        if path.is_relative_to(root) and path.is_file():
            return str(path)
    except (OSError, RuntimeError, ValueError):  # too long a name, a loop of links, a NUL
        pass
    # One answer for "outside" and "missing", so that a peer learns nothing about other files.
    raise InputError(f"The file for {key} is missing, or outside the folder open to chains ({remedy}). Put it there.")
