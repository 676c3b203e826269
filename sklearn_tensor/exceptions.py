"""The warnings of this package."""

__all__ = ["NoiseWarning"]


class NoiseWarning(UserWarning):
    """The noise could not be measured, or does not suit the model in use.

    The message names the remedy.
    """
