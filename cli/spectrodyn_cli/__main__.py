"""`python -m spectrodyn_cli` is the `spectrodyn` command."""

from spectrodyn_cli.main import main

main()
