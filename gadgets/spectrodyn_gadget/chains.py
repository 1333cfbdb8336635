"""The ready Gadgetron chains, and their installation."""

import os
import shutil
from pathlib import Path

from spectrodyn.data.errors import InputError


def ready_chains() -> dict[str, Path]:
    """The chains by name. They are inside this package in a wheel, and in `config/` in a checkout."""
    package = Path(__file__).resolve().parent
    folder = package / "config" if (package / "config").is_dir() else package.parents[1] / "config"
    return {path.stem: path for path in sorted(folder.glob("*.xml"))}


def find_chain(name: str) -> Path:
    chains = ready_chains()
    if (path := chains.get(name.removesuffix(".xml"))) is None:
        raise InputError(f"There is no chain {name!r}. Choose from {', '.join(chains)}.")
    return path


def gadgetron_folder() -> Path:
    """Where the Gadgetron of this host looks for chains."""
    program, home = shutil.which("gadgetron"), os.environ.get("GADGETRON_HOME")
    prefixes = ([Path(home)] if home else []) + ([Path(program).resolve().parents[1]] if program else [])
    for prefix in prefixes:
        if (folder := prefix / "share" / "gadgetron" / "config").is_dir():
            return folder
    raise InputError("Gadgetron's share/gadgetron/config was not found. Give it with --to, or set GADGETRON_HOME.")


def install_chains(chains: list[Path], folder: Path, *, overwrite: bool = False) -> list[Path]:
    """Copy `chains` into `folder`. One that the site has changed there stays, unless `overwrite` is set."""
    targets = [folder / chain.name for chain in chains]
    for chain, target in zip(chains, targets, strict=True):
        if not overwrite and target.exists() and target.read_bytes() != chain.read_bytes():
            raise InputError(f"{target} exists and differs. Move it away, or pass --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    for chain, target in zip(chains, targets, strict=True):
        target.write_bytes(chain.read_bytes())
    return targets
