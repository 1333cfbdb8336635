"""The bridge from the ZeroMQ stream to OpenIGTLink, which 3D Slicer and navigation systems speak."""
