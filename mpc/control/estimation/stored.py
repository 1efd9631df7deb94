"""Saves and restores an estimator's state across a restart, as JSON values."""

from typing import Any, ClassVar

import numpy as np


class Stored:
    """A base class for the parts of the estimator whose state is saved.

    `STORED` names the attributes to save: numbers, flags, and arrays of a fixed shape. Each name, less its
    leading underscore, is a key in users' stores, so renaming such an attribute loses its saved value.
    """

    STORED: ClassVar[tuple[str, ...]] = ()

    def saved(self) -> dict[str, Any]:
        return {name.lstrip("_"): np.asarray(getattr(self, name)).tolist() for name in self.STORED}

    def restore(self, saved: dict[str, Any]) -> None:
        """Set the attributes from `saved`.

        One that an earlier version did not store keeps its initial value.
        """
        for name in self.STORED:
            if (key := name.lstrip("_")) in saved:
                like = np.asarray(getattr(self, name))
                value = np.array(saved[key], like.dtype).reshape(like.shape)
                setattr(self, name, value if like.ndim else value.item())
