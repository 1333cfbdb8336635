"""`spectrodyn warm`."""

import compileall

import spectrodyn


def warm() -> None:
    """Compile the kernels for this CPU now, so that no scan waits for them. They are cached on disk."""
    from spectrodyn.engine.warm import warm as run
    from spectrodyn.settings.root import Settings

    print("Loading the kernels. The first time on a machine, they take a minute or two to compile.", flush=True)
    compileall.compile_dir(spectrodyn.__path__[0], quiet=2)  # pip does this, but not for an editable install
    run(Settings(form="auto"))
    run(Settings(form="penalty"))
    run(Settings(method="paper"))
    print("Ready.")
