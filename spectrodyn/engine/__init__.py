"""Readouts in, events out: bins, jobs and the choice of form."""
