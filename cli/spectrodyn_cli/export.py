"""`spectrodyn export`."""

import math
from pathlib import Path
from typing import Annotated

import typer


def export(
    result: Annotated[Path, typer.Argument(help="A result folder.")],
    out: Annotated[Path | None, typer.Option(help="The folder to write to. Default: nifti in the result.")] = None,
    start_s: Annotated[float | None, typer.Option(help="Leave out the images before this time.")] = None,
    stop_s: Annotated[float | None, typer.Option(help="Leave out the images after this time.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export.")] = False,
) -> None:
    """Write a result's images and displacement fields as NIfTI, for ITK and 3D Slicer."""
    from spectrodyn.results.nifti import FRAMES, export_nifti
    from spectrodyn.results.result import Result

    opened, out = Result.open(result), out or result / "nifti"
    start_s, stop_s = -math.inf if start_s is None else start_s, math.inf if stop_s is None else stop_s
    images, fields = export_nifti(opened, out, start_s=start_s, stop_s=stop_s, overwrite=overwrite)
    if opened.geometry is None or opened.geometry.orientation is None:
        typer.echo("warning: The orientation is unknown, so the files have the image's own axes.", err=True)
    typer.echo(f"Wrote {images} images and {fields} fields to {out}; {FRAMES} lists their times and quality.")
