"""The errors that a caller can act on."""


class ModelError(ValueError):
    """A model, file or setting cannot be used. The message names the cause and the place."""


class InfeasibleError(ModelError):
    """The model has no solution. The message names the part that has none."""
