"""What the operator should know about a solution."""

from collections.abc import Iterator

from spectrodyn.data.events import Notice
from spectrodyn.dynamics.discovery.systems import Laws
from spectrodyn.trackers.transport.history import History

_SETTLING_S = 3.0  # until then, noise may hide a compartment's structure

POOR_FIT = Notice(
    "poor_fit",
    "Compartments that translate do not explain the k-space, so the bins are suspect or unknown and no equation is "
    'given. Check the mask. If the object deforms or rotates, use form = "warp".',
)


def notices(history: History, laws: Laws, automatic: bool) -> Iterator[Notice]:
    """Warnings that the history gives cause for."""
    labels = history.signal.compartments.labels
    if automatic and len(labels) > 1:
        yield Notice(
            "automatic_mask",
            "No mask was given, so the compartments were found from the motion. Check their outlines in the image.",
        )
    if not history.signal.visible.all() and history.lines.time_s[-1] > _SETTLING_S:
        hidden = ", ".join(str(label) for label, seen in zip(labels, history.signal.visible, strict=True) if not seen)
        yield Notice("no_signal", f"Compartment {hidden} shows no structure above the noise, so its motion is unknown.")
    if history.signal.locked:
        yield Notice(
            "cycle_locked",
            "The motion nearly repeats with the sampling cycle, which hides much of it. Change TR or the number of "
            "lines, or shuffle the line order.",
        )
    if any(axis.body.compartment == 0 for axis in laws.axes):
        yield Notice("static_moves", "Compartment 0 moves, though that label means static. Give it another label.")
