"""The warp form: one reference image, deformed by fields Φ that are learnt from the scan."""
