"""The errors that this library raises. Their text is written for the user."""

import numpy as np
from numpy.typing import NDArray


class TransformError(ValueError):
    """Input that cannot be transformed, with the cause in words."""


class SettingsError(TransformError):
    """A mistake in a configuration file."""


class MissingGridError(TransformError):
    """A grid is not in the data folder. The text names the command that gets it."""


class LinkError(TransformError):
    """Two frames have no transformation between them. The text names no file of this machine."""


class OutsideAreaError(TransformError):
    """Some points lie where a grid or a model does not hold; `mask` is true for those."""

    def __init__(self, message: str, mask: NDArray[np.bool_]) -> None:
        super().__init__(message)
        self.mask = mask
