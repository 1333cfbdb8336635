"""Sampling, coils, warps and bases, each with its adjoint. Nothing here knows about time or jobs."""
