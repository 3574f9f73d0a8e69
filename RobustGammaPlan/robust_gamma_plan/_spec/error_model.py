"""How far out of place the patient may be."""

from dataclasses import dataclass

from .._arrays import Triple
from .._errors import require_within
from .._records import conform_fields


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """Normal errors, cut off at `truncate_sd` standard deviations. The defaults are those of a frame.

    `setup_sd_mm` is the systematic shift along L, P and S; one number serves all three.
    `rotation_sd_deg` is the angle about a random axis through the centre of the head.
    """

    setup_sd_mm: Triple | float = (0.3, 0.3, 0.3)
    rotation_sd_deg: float = 0.3
    truncate_sd: float = 3.0

    def __post_init__(self) -> None:
        conform_fields(self)
        sizes = self.setup_sd_mm if isinstance(self.setup_sd_mm, tuple) else (self.setup_sd_mm,) * 3
        object.__setattr__(self, "setup_sd_mm", sizes)
        for size in sizes:
            require_within("The setup error", size, 0, 10, "mm")
        require_within("The rotation error", self.rotation_sd_deg, 0, 5, "degrees")
        require_within("truncate_sd", self.truncate_sd, 1, 6)
