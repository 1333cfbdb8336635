"""The rule that gives a bin its quality, in every form, from how well the motion explains the readouts."""

from spectrodyn.data.events import Quality

DOUBTFUL_SHARE = 0.1
"""Of a cycle's readouts. Spikes contradict the estimate in fewer, so beyond this the others agree only by chance."""
LOST_SHARE = 0.4
"""Of a cycle's readouts. If more of them contradict the estimate, there is none."""


def judge(readouts: int, doubted: bool, share: float = 0.0) -> Quality:
    """A bin's quality. `share` is the part of the readouts around it that contradict the estimate."""
    if share > LOST_SHARE:
        return "unknown"
    if not readouts:
        return "gap"
    return "suspect" if doubted or share > DOUBTFUL_SHARE else "good"
