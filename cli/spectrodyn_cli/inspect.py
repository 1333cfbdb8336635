"""`spectrodyn inspect`."""

import typer

from spectrodyn_cli.options import Config, FovMm, Scan, TrMs


def inspect(scan: Scan, tr_ms: TrMs = None, fov_mm: FovMm = None, config: Config = None) -> None:
    """Say what a scan file holds, whether it can be tracked, and if not, why. Exits 2 if it cannot."""
    from spectrodyn.formats.config import load_settings, override
    from spectrodyn.formats.summary import summarise

    summary = summarise(scan, override(load_settings(config), {"input.tr_ms": tr_ms, "input.fov_mm": fov_mm}))
    rows = [*summary.facts.items(), *(("warning", text) for text in summary.warnings)]
    rows += [("usable", "no" if summary.problems else "yes"), *(("because", text) for text in summary.problems)]
    for name, text in rows:
        print(f"{name:<18}{text}")
    if summary.problems:
        raise typer.Exit(2)
