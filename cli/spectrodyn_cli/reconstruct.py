"""`spectrodyn reconstruct`."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from spectrodyn_cli import options

_COLLECT_AFTER = 500_000  # new objects. At Python's 700, the collector walks the libraries many times as they load.


def reconstruct(
    scan: options.Scan,
    out: Annotated[Path, typer.Option(help="The result folder.")],
    mask: options.Mask = None,
    targets: options.Targets = None,
    forcing: options.Forcing = None,
    tr_ms: options.TrMs = None,
    fov_mm: options.FovMm = None,
    method: Annotated[str | None, typer.Option(help="realtime (the default), paper or two-step.")] = None,
    basis: options.Basis = None,
    config: options.Config = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result in the folder.")] = False,
) -> None:
    """Track the motion in a scan file, and find its equation."""
    gc.set_threshold(_COLLECT_AFTER)
    from spectrodyn import api
    from spectrodyn.formats.config import load_settings, override
    from spectrodyn_cli.laws import law_lines

    settings = override(load_settings(config), {"input.tr_ms": tr_ms, "input.fov_mm": fov_mm, "method": method})
    with _progress_bar() as show:
        result = api.reconstruct(
            scan, out, mask=mask, forcing=forcing, basis=basis, targets=targets,
            settings=settings, overwrite=overwrite, progress=show,
        )  # fmt: skip
    for warning in result.warnings:
        typer.echo(f"warning: {warning.text}", err=True)
    if result.form is not None:
        typer.echo(f"Tracked in the {result.form} form.")
    if (delays := result.gradient_delays) is not None:
        typer.echo(
            f"Gradient delays: xx {delays.xx:.2f}, yy {delays.yy:.2f}, xy {delays.xy:.2f} cycles per field of view."
        )
    typer.echo("\n".join(law_lines(result.models, result.systems, result.pde)) or "No equation of motion was found.")
    typer.echo(f"Results are in {out}; open report.html there.")


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int | None], None] | None]:
    """A function that shows the readouts done and their total, or None if there is no terminal to show them on."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Tracking", total=None)

        def show(done: int, total: int | None) -> None:
            if done == total:
                bar.update(task, description="Solving the whole scan", completed=done - 1)
            elif done % 32 == 0:
                bar.update(task, completed=done, total=total)

        yield show
