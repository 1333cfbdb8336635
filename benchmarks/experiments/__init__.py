"""Experiments I, II and III of Heesterbeek et al. on simulated scans. Run `python -m benchmarks validation`."""
