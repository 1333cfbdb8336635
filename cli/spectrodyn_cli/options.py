"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Scan = Annotated[Path, typer.Argument(help="An MRD file (HDF5 or stream), or a Philips .list file.")]
Config = Annotated[Path | None, typer.Option(help="Settings, as TOML.")]
Mask = Annotated[Path | None, typer.Option(help="Compartment labels as NPY, PNG or NIfTI. Default: found in the scan.")]
Targets = Annotated[
    Path | None,
    typer.Option(help="What to follow: a CSV of points (name,x_mm,y_mm), 3D Slicer markups, or a label image."),
]
Forcing = Annotated[Path | None, typer.Option(help="The known forcing, as CSV with columns time_s and forcing_m_s2.")]
TrMs = Annotated[float | None, typer.Option(help="Time between readouts in ms, if the scan does not say.")]
FovMm = Annotated[float | None, typer.Option(help="Field of view in mm, if the scan does not say.")]
Basis = Annotated[Path | None, typer.Option(help="Your own displacement fields for the penalty form, as NPY.")]
Endpoint = Annotated[str, typer.Argument(help="The ZeroMQ endpoint of the service or the gadget.")]
ServerKey = Annotated[Path | None, typer.Option(help="CURVE: the publisher's public key (.key).")]
ClientKey = Annotated[Path | None, typer.Option(help="CURVE: this subscriber's secret key (.key_secret).")]
