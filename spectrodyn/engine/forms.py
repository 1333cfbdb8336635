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
    if grid.spoke_radii is not None:
        raise InputError(f"The {form} form takes only Cartesian scans, and this one is radial.")
    return form


def make_tracker(setup: Setup) -> Tracker:
    """The method that the settings name."""
    if setup.settings.method != "realtime":
        from spectrodyn.trackers.penalty.batch import BatchTracker

        return WithTargets(BatchTracker(setup), setup)
    if setup.settings.form == "penalty":
        from spectrodyn.trackers.penalty.window import PenaltyTracker

        return WithTargets(PenaltyTracker(setup), setup)
    from spectrodyn.trackers.transport.tracker import TransportTracker

    return WithTargets(TransportTracker(setup), setup)
