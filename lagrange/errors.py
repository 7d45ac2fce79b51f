"""The errors that a caller can act on, and the warning for what is merely doubtful."""

import warnings


class ModelError(ValueError):
    """A model, file or setting cannot be used. The message names the cause and the place."""


class InfeasibleError(ModelError):
    """The model has no solution. The message names the part that has none."""


class CertificateError(ModelError):
    """A certificate does not prove what it claims. The message names the node."""


class ModelWarning(UserWarning):
    """A model was read in a way that its author may not expect. The message names the place."""


def note(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=2)
