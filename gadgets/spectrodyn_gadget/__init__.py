"""Gadgetron's entry point."""
