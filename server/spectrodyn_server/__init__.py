"""The MRD listener, the ZeroMQ stream, the dashboard and the metrics."""
