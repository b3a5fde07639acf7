"""The one error that blames the input rather than the program."""


class InputError(ValueError):
    """The data or settings cannot be reconstructed. The text is one line that names the cause."""
