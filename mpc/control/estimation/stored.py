"""State that outlives a restart, as JSON values."""

from typing import Any, ClassVar

import numpy as np


class Stored:
    """`STORED` names the attributes that change: numbers, flags, and arrays of a fixed shape."""

    STORED: ClassVar[tuple[str, ...]] = ()

    def saved(self) -> dict[str, Any]:
        return {name.lstrip("_"): np.asarray(getattr(self, name)).tolist() for name in self.STORED}

    def restore(self, saved: dict[str, Any]) -> None:
        """What an earlier version did not store keeps its first value."""
        for name in self.STORED:
            if (key := name.lstrip("_")) in saved:
                like = np.asarray(getattr(self, name))
                value = np.array(saved[key], like.dtype).reshape(like.shape)
                setattr(self, name, value if like.ndim else value.item())
