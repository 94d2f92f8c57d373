"""The errors that users are meant to read."""


class OffpeakError(Exception):
    """Something went wrong, and the message says what."""


class InputError(OffpeakError):
    """Bad input. The message names the place and the cause."""


class InfeasibleError(InputError):
    """Demands that the network cannot carry. The message says what is short, and by how much."""
