"""`spectrodyn keys`."""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    name: Annotated[str, typer.Argument(help="Whose key it is, such as `server` or `console`.")],
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path(),
) -> None:
    """Make a CURVE key pair, for the service or for a subscriber on another host."""
    from spectrodyn_server.keys import create_keys

    public, secret = create_keys(out, name)
    print(f"Public, to give to the other side: {public}\nSecret, to stay on this host: {secret}")
