"""The `spectrodyn` command: arguments in, calls out."""
