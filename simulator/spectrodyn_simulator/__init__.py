"""Replay of recorded scans, and the digital phantom."""
