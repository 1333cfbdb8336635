"""`spectrodyn replay`."""

import sys
from typing import Annotated

import typer

from spectrodyn import InputError
from spectrodyn_cli import options


def replay(
    scan: options.Scan,
    to: Annotated[str, typer.Option(help="HOST:PORT of the service.")] = "127.0.0.1:9020",
    speed: Annotated[float, typer.Option(help="Multiple of the scanner's pace; 0 is as fast as possible.")] = 1.0,
    mask: options.Mask = None,
    targets: options.Targets = None,
    forcing: options.Forcing = None,
    tr_ms: options.TrMs = None,
    fov_mm: options.FovMm = None,
    config: options.Config = None,
    chain: Annotated[str | None, typer.Option(help="If --to is a Gadgetron: the name of its chain to run.")] = None,
) -> None:
    """Send a scan, or a recording with the settings and files that it had, to a running service."""
    from rich.console import Console
    from rich.progress import Progress

    from spectrodyn.data.events import Notice
    from spectrodyn.data.raw import Acquisition
    from spectrodyn.formats.config import load_settings, override
    from spectrodyn.formats.forcing import load_forcing
    from spectrodyn.formats.mask import load_mask
    from spectrodyn.formats.scan import open_scan
    from spectrodyn.formats.targets import load_targets
    from spectrodyn_server.plan import Plan
    from spectrodyn_server.recording import recorded_scan
    from spectrodyn_server.request import Request, properties_for
    from spectrodyn_server.station import printable
    from spectrodyn_simulator import replay as sender

    if chain is not None and (mask or forcing or targets):
        raise InputError("With --chain, the chain's properties give the mask, targets and forcing. Leave them out.")
    address = sender.parse_address(to)
    path, recorded = recorded_scan(scan)
    plan = recorded if recorded is not None and config is None else None
    settings = override(
        plan.settings if plan else load_settings(config), {"input.tr_ms": tr_ms, "input.fov_mm": fov_mm}
    )
    given, notices = recorded or Plan(settings), list[Notice]()
    request = Request(
        properties_for(settings, complete=recorded is not None) | {"service.send_images": "false"},
        given.mask if mask is None else load_mask(mask, notices=notices),
        given.forcing if forcing is None else load_forcing(forcing, notices=notices),
        given.basis,
        targets=given.targets if targets is None else load_targets(targets),
    )
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal, refresh_per_second=2)
    with open_scan(path, settings) as source, bar:
        task = bar.add_task("Sending", total=source.count)
        outcome = sender.replay(
            source.header,
            source.timed_items(),
            address,
            speed=speed,
            request=request,
            chain=chain,
            sent=lambda item: bar.advance(task, isinstance(item, Acquisition)),
        )
    for text in [notice.text for notice in (*notices, *source.notices)] + outcome.warnings:
        print(f"warning: {printable(text)}", file=sys.stderr)
    print(f"Sent {outcome.readouts} readouts, and the scan finished.")
