"""The error that bad input raises."""


class InputError(ValueError):
    """A scan, file or setting cannot be used. The message names the cause and the remedy, and never the patient."""
