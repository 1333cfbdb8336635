"""Which tracker serves a scan. Only its own kernels are imported."""

from typing import Literal

from spectrodyn.data.errors import InputError
from spectrodyn.data.grid import Grid
from spectrodyn.settings.root import Settings
from spectrodyn.trackers.protocol import Setup, Tracker
from spectrodyn.trackers.targets import WithTargets


def first_form(settings: Settings, grid: Grid) -> Literal["transport", "penalty", "warp"]:
    """The form that a scan begins in."""
    form = settings.form if settings.method == "realtime" else "penalty"
    if grid.spoke_radii is None:
        return "transport" if form == "auto" else form
    if form not in ("auto", "warp"):
        raise InputError(f'The {form} form takes only Cartesian scans, and this one is radial. Use form = "auto".')
    return "warp"


def make_tracker(setup: Setup) -> Tracker:
    """The method that the settings name."""
    form = first_form(setup.settings, setup.grid)
    if setup.settings.method != "realtime":
        from spectrodyn.trackers.penalty.batch import BatchTracker

        return WithTargets(BatchTracker(setup), setup)
    if form == "penalty":
        from spectrodyn.trackers.penalty.window import PenaltyTracker

        return WithTargets(PenaltyTracker(setup), setup)
    if form == "warp":
        from spectrodyn.trackers.warp.tracker import WarpTracker

        return WarpTracker(setup)
    from spectrodyn.engine.auto import AutoTracker
    from spectrodyn.trackers.transport.tracker import TransportTracker

    return AutoTracker(setup) if setup.settings.form == "auto" else WithTargets(TransportTracker(setup), setup)
