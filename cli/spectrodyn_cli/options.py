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
