"""`spectrodyn inspect`."""

import typer

from spectrodyn_cli.options import Config, Forcing, FovMm, Mask, Scan, TrMs


def inspect(
    scan: Scan,
    tr_ms: TrMs = None,
    fov_mm: FovMm = None,
    config: Config = None,
    mask: Mask = None,
    forcing: Forcing = None,
) -> None:
    """Say what a scan file holds, whether it can be tracked, and if not, why. Exits 2 if it cannot."""
    from spectrodyn.formats.config import load_settings, override
    from spectrodyn.formats.summary import summarise

    settings = override(load_settings(config), {"input.tr_ms": tr_ms, "input.fov_mm": fov_mm})
    summary = summarise(scan, settings, mask, forcing)
    rows = [*summary.facts.items(), *(("warning", f"{notice.text} [{notice.code}]") for notice in summary.warnings)]
    rows += [("usable", "no" if summary.problems else "yes"), *(("because", text) for text in summary.problems)]
    for name, text in rows:
        print(f"{name:<18}{text}")
    if summary.problems:
        raise typer.Exit(2)
