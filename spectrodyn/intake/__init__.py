"""The one place that makes readouts uniform."""
