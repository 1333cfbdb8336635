"""How far the tracker is behind the scanner, and how much work to leave out for that. The caller gives the clock."""

from spectrodyn.settings.service import ServiceSettings
from spectrodyn.trackers.protocol import Effort


class Pace:
    """Lag is the wall time spent, less the scan time gained, since the tracker last had nothing to do.

    So it needs no common clock, a slow or pausing sender causes none, and neither does a sender that runs ahead of
    real time, as long as the tracker is faster than a scanner.
    """

    def __init__(self, settings: ServiceSettings) -> None:
        self._settings = settings
        self._idle_at: float | None = None
        self._offset_s: float | None = None
        self._start_up_s = 0.0
        self._late_at = 0.0
        self.lag_s = 0.0
        self.effort = Effort.FULL

    def discount(self, duration_s: float) -> None:
        """Do not count as lag the time that was spent waiting for a job."""
        if self._offset_s is not None:
            self._offset_s += duration_s

    def update(self, now: float, scan_time_s: float, idle_at: float | None, started: bool) -> None:
        """Take the state after a readout. `idle_at` is when the last wait for data ended."""
        if idle_at != self._idle_at or self._offset_s is None:
            self._offset_s = (now if idle_at is None or self._offset_s is None else idle_at) - scan_time_s
            self._idle_at = idle_at
        self.lag_s = max(now - scan_time_s - self._offset_s, 0.0)
        # Start-up is one burst of work, not overload: only lag on top of what is left of it counts.
        self._start_up_s = min(self._start_up_s, self.lag_s) if started else self.lag_s
        if self._settings.keep_pace:
            self._shed(now, self.lag_s - self._start_up_s)

    def _shed(self, now: float, lag_s: float) -> None:
        settings = self._settings
        if lag_s > settings.shed_readouts_s:
            self.effort = Effort.NO_READOUTS
        elif lag_s > settings.shed_sweeps_s:
            self.effort = min(self.effort, Effort.FEWER_SWEEPS)
        elif lag_s > settings.shed_images_s:
            self.effort = min(self.effort, Effort.NO_IMAGES)
        elif now - self._late_at > settings.recover_s:
            self.effort = Effort.FULL
        else:
            self.effort = max(self.effort, Effort.FEWER_SWEEPS)
        if lag_s > settings.shed_images_s:
            self._late_at = now
