"""Whether an image is a CT in Hounsfield units."""

import numpy as np
from scipy import ndimage

from .case import Case

AIR_BELOW_HU, FAT_BELOW_HU = -700, -30
SOFT_TISSUE_HU = (10, 90)


def has_ct(case: Case) -> bool:
    """As its file says, or else if it shows air, fat beside soft tissue, or soft tissue and nothing dark."""
    if case.image is None:
        return False
    if case._source.image_modality:
        return case._source.image_modality == "CT"
    values, (low, high) = case.image.values, SOFT_TISSUE_HU
    darkest = values.min()
    if darkest < AIR_BELOW_HU:
        return True
    if darkest < FAT_BELOW_HU:
        # Resampling leaves an MR with negative voxels too, but only in thin lines along its edges.
        has_fat = ndimage.binary_erosion(values < FAT_BELOW_HU).any()
        if has_fat and np.mean((values > low) & (values < high)) > 0.1:
            return True
    if values.dtype.itemsize == 1:  # too few levels for Hounsfield units
        return False
    middle = np.median(values[tuple(slice(size // 3, size - size // 3) for size in values.shape)])
    return bool(low < middle < high and np.quantile(values, 0.1) > middle / 2)
