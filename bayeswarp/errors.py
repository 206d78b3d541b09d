"""The error that bad input raises, and the warning that a doubtful fit gives."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause and the cure."""


class FitWarning(UserWarning):
    """A reason to distrust a fit, or a choice made for the user that they should know of."""
