"""The one error that this package raises."""


class FormatError(ValueError):
    """A problem that cannot be written portably, or a file that cannot be read."""
