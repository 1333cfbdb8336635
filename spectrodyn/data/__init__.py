"""Frozen types that every layer shares: readouts, grids, signals, events and errors."""
