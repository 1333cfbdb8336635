"""One-file web pages. The report and the dashboard share their style and their plots, and load nothing else."""

import base64
import hashlib
from importlib.resources import files

import numpy as np

from spectrodyn.data.events import Basis
from spectrodyn.results.layout import to_json

_SHARED_SCRIPTS = ("elements.js", "plot.js", "equation.js", "field.js", "picture.js", "targets.js")


def asset(name: str) -> str:
    return (files("spectrodyn.results") / "web" / name).read_text(encoding="utf-8")


def render_page(title: str, body: str, script: str, data: object = None) -> bytes:
    """`body` and `script` are ours. `data` may hold anything: it is inert JSON, and only our script may run."""
    script = "\n".join(['"use strict";', *map(asset, _SHARED_SCRIPTS), script])
    style = asset("style.css")
    policy = (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; connect-src 'self'; img-src data:"
    )
    inert = to_json(data).decode().replace("<", "\\u003c")
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}; base-uri 'none'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body>
<noscript>This page needs JavaScript.</noscript>
{body}
<script type="application/json" id="data">{inert}</script>
<script>{script}</script>
</body>
</html>
""".encode()


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def grey_levels(pixels: np.ndarray, white: float) -> bytes:
    """One byte a pixel, with 255 at `white`."""
    return np.fmin(np.fmax(pixels * (255 / white if white > 0 else 0.0), 0), 255).astype(np.uint8).tobytes()


def packed_basis(basis: Basis) -> dict[str, object]:
    """For field.js: the fields, and `start_m` if there is one, in 16 bits with a scale for each."""
    arrays = basis.arrays
    scales = np.abs(arrays).max(axis=(1, 2, 3)).astype(float) / (2**15 - 1)
    values = np.rint(arrays / np.where(scales > 0, scales, 1)[:, None, None, None]).astype("<i2")
    grid = {"shape": arrays.shape[2:], "pixel_m": basis.pixel_m}
    return {"id": basis.id, "names": basis.names, **grid, "scales": scales, "values": values.tobytes()}
