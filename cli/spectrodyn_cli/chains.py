"""`spectrodyn chains`."""

from pathlib import Path
from typing import Annotated

import typer


def chains(
    name: Annotated[str | None, typer.Argument(help="The chain to print or install. Default: all.")] = None,
    install: Annotated[bool, typer.Option("--install", help="Copy into Gadgetron's folder of chains.")] = False,
    to: Annotated[Path | None, typer.Option(help="Copy into this folder instead.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace chains that were changed there.")] = False,
) -> None:
    """List, print or install the ready Gadgetron chains."""
    from spectrodyn_gadget.chains import find_chain, gadgetron_folder, install_chains, ready_chains

    chosen = list(ready_chains().values()) if name is None else [find_chain(name)]
    if install or to is not None:
        for path in install_chains(chosen, to or gadgetron_folder(), overwrite=overwrite):
            print(f"Installed {path}")
    elif name is not None:
        print(chosen[0].read_text(), end="")
    else:
        for path in chosen:
            print(f"{path.stem:24}{path.read_text().partition('<!--')[2].partition('-->')[0].strip()}")
