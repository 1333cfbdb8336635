"""`spectrodyn serve`."""

import logging
import time
from pathlib import Path
from typing import Annotated

import typer

from spectrodyn_cli import options
from spectrodyn_cli.signals import stop_requested

_WATCH_S = 0.2  # how soon a signal, or the end of the listener, is noticed


def serve(
    mrd_port: Annotated[int | None, typer.Option(help="Port for Gadgetron or its client. Default: 9020.")] = None,
    publish: Annotated[str | None, typer.Option(help="ZeroMQ endpoint. Default: tcp://127.0.0.1:5590.")] = None,
    http_port: Annotated[int | None, typer.Option(help="Port of the dashboard and metrics. Default: 8090.")] = None,
    host: Annotated[str | None, typer.Option(help="Address of the MRD port. Default: 127.0.0.1.")] = None,
    http_host: Annotated[str | None, typer.Option(help="Address of the HTTP port. Default: 127.0.0.1.")] = None,
    http_name: Annotated[list[str] | None, typer.Option(help="A host name of the dashboard. Repeatable.")] = None,
    mask: options.Mask = None,
    targets: options.Targets = None,
    forcing: options.Forcing = None,
    basis: options.Basis = None,
    tr_ms: options.TrMs = None,
    fov_mm: options.FovMm = None,
    files: Annotated[Path | None, typer.Option(help="The folder whose files a chain may name.")] = None,
    record: Annotated[Path | None, typer.Option(help="Keep each scan's raw stream and results here.")] = None,
    config: options.Config = None,
) -> None:
    """Take scan after scan over MRD, and publish the motion and its equation on ZeroMQ."""
    from spectrodyn.formats.config import load_settings, override
    from spectrodyn_server.process import tune_process
    from spectrodyn_server.service import Service

    flags = {
        "host": host, "mrd_port": mrd_port, "publish": publish,
        "http_host": http_host, "http_port": http_port, "http_names": http_name,
        "mask": mask, "forcing": forcing, "basis": basis, "targets": targets, "files": files, "record": record,
    }  # fmt: skip
    values = {f"service.{name}": value for name, value in flags.items()}
    settings = override(load_settings(config), {**values, "input.tr_ms": tr_ms, "input.fov_mm": fov_mm})
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    tune_process(settings.service)
    logging.info("Loading the kernels. The first start on a machine compiles them, which takes minutes")
    with Service(settings) as service:
        stopped = stop_requested()
        host, port = service.address
        print(f"Ready. MRD on {host}:{port}, ZeroMQ on {service.endpoint}, dashboard at {service.url}", flush=True)
        while service.ready and not stopped():
            time.sleep(_WATCH_S)
        logging.info("Stopping")
    if not stopped():
        raise typer.Exit(1)  # the listener died: let the supervisor start us again
