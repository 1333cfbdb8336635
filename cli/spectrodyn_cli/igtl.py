"""`spectrodyn igtl`."""

import logging
from typing import Annotated

import typer

from spectrodyn.settings.service import DEFAULT_ENDPOINT
from spectrodyn_cli import options
from spectrodyn_cli.signals import stop_requested


def igtl(
    endpoint: options.Endpoint = DEFAULT_ENDPOINT,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The OpenIGTLink port; 0 takes a free one.")] = 18944,
    host: Annotated[str, typer.Option(help="Its address. OpenIGTLink has no authentication.")] = "127.0.0.1",
    image_axes: Annotated[
        bool, typer.Option("--image-axes", help="If a scan states no orientation, take x for left and y for posterior.")
    ] = False,
    server_key: options.ServerKey = None,
    client_key: options.ClientKey = None,
) -> None:
    """Send the targets and the images on to 3D Slicer, or any other OpenIGTLink client."""
    from spectrodyn_server.client import Curve, Subscriber
    from spectrodyn_server.igtl.bridge import TOPICS, Bridge
    from spectrodyn_server.igtl.translator import Translator
    from spectrodyn_server.ports import address_of, bind

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    curve = Curve.of(server_key, client_key)
    with bind(host, port, "--port") as listener, Subscriber(endpoint, TOPICS, curve=curve) as subscriber:
        bridge, stopped = Bridge(subscriber, listener, Translator(image_axes=image_axes)), stop_requested()
        typer.echo(f"Ready. OpenIGTLink on {address_of(listener)}")
        bridge.run(until=stopped)
