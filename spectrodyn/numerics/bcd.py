"""Block coordinate descent on H + λG·G + λR·R + λS·‖ξ‖₁: the one sweep that every method runs.

H is the data term, G the motion term and R the dynamics term. The forms differ only in their blocks.
"""

from collections.abc import Callable
from typing import Protocol


class Blocks(Protocol):
    """The unknowns of one problem, each with the step that improves it while the others are held."""

    def update_kspace(self) -> None:
        """The m̂ block."""

    def update_motion(self) -> None:
        """The q block."""


def sweep(blocks: Blocks, iterations: int = 1, update_model: Callable[[int], None] | None = None) -> None:
    """Improve m̂, then q, then ξ, starting from what `blocks` holds.

    `update_model` is the ξ block, and gets the iteration, counted from 1. A live window has none here: its ξ block
    runs beside it, as a job.
    """
    for iteration in range(1, iterations + 1):
        blocks.update_kspace()
        blocks.update_motion()
        if update_model is not None:
            update_model(iteration)
