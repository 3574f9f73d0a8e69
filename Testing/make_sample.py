"""Draw the synthetic head that the module ships: `python Testing/make_sample.py`.

It has the structures of `demo_case`, in a CT with a face, so that its pictures can be read as a head's.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "RobustGammaPlan"))
import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from robust_gamma_plan import Grid, demo_case

FOLDER = Path(__file__).parents[1] / "RobustGammaPlan/Resources/Sample"
AIR, FAT, FLUID, EYE, WHITE, MUSCLE, GREY, STEM, TUMOUR, BONE = -1000, -70, 4, 12, 28, 50, 44, 36, 150, 420


def draw_head(grid, structures):
    x, y, z = (
        grid.origin_mm[n] + grid.spacing_mm[n] * np.indices(grid.shape, "f4", sparse=True)[n]
        for n in range(3)
    )
    side = np.abs(x)

    def depth(centre, radii):
        """Roughly how far inside an ellipsoid, or inside it and its mirror image, in mm."""
        reach = np.sqrt(
            sum(((at - c) / r) ** 2 for at, c, r in zip((side, y, z), centre, radii, strict=True))
        )
        return (1 - reach) * min(radii)

    def merged(*depths):
        return 4 * np.log(sum(np.exp(one / 4) for one in depths))

    vault = depth((0, 2, 6), (73, 92, 78))
    fossa = depth((0, 28, -28), (62, 56, 42))
    face, neck = depth((0, -42, -58), (54, 46, 62)), depth((0, 18, -105), (50, 52, 80))
    skin = merged(vault, fossa, face, neck)
    skin = np.maximum(merged(skin, depth((0, -93, -46), (8, 15, 20)) - 1), depth((66, 8, -32), (7, 13, 20)))
    brain = np.maximum(np.minimum(vault - 11, z + 12 + 0.3 * np.clip(y + 75, 0, 60)), fossa - 13)
    brain = np.maximum(brain, depth((38, -24, -22), (20, 24, 22)))
    folds = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=grid.shape), 3.5)
    folds /= folds.std()
    cord = 8 - np.hypot(x, y - 12) + np.minimum(-30 - z, 0)
    parts = [
        (skin, FAT),
        (skin - 3, MUSCLE),
        (np.minimum(brain + 5.5, skin - 4), BONE),
        (np.minimum(cord + 7, 4 - np.abs(z % 17 - 8.5) + 2), BONE),  # vertebrae
        (np.minimum(depth((0, -52, -72), (26, 26, 22)), 2.5 - np.abs(z + 72)), BONE),  # the palate
        (
            np.minimum(
                4 - np.abs(depth((0, -36, -98), (32, 32, 40))), np.minimum(7 - np.abs(z + 98), -20 - y)
            ),
            BONE,
        ),
        (brain, FLUID),
        (np.minimum(brain - 1.5, np.maximum(4 * np.abs(folds) - 0.5, brain - 14)), GREY),
        (np.minimum(brain - 13 + 3 * folds, z + 12 + 3 * folds), WHITE),
        (np.minimum(np.minimum(0.9 - side, brain), z - 32), FLUID),  # between the hemispheres
        (depth((9, 2, 16), (6, 32, 9)), FLUID),  # ventricles
        (depth((0, 6, -28), (24, 19, 22)), FLUID),  # cisterns
        (depth((0, 27, -28), (6, 4, 9)), FLUID),
        (cord + 2, FLUID),
        (cord - 2, STEM),
        (np.minimum(depth((49, 1, -32), (23, 12, 13)), skin - 5), BONE),  # petrous bones
        (np.minimum(depth((62, 3, -33), (14, 3, 3.5)), skin + 2), AIR),  # ear canals
        (np.minimum(depth((30, -62, -29), (19, 27, 18)), skin - 3), BONE),  # orbits
        (np.minimum(depth((30, -66, -29), (16, 28, 15)), skin), FAT),
        (depth((31, -69, -29), (11.5, 11.5, 11.5)), MUSCLE + 25),
        (depth((31, -69, -29), (10, 10, 10)), EYE),
        (depth((31, -76, -29), (4, 2, 4)), TUMOUR),  # lenses
        (depth((0, -28, -36), (13, 13, 11)), BONE),
        (depth((0, -28, -36), (10.5, 10.5, 8.5)), AIR),  # sinuses, nose and throat
        (depth((24, -58, -59), (12, 15, 10)), AIR),
        (depth((5, -68, -48), (3.2, 29, 21)), AIR),
        (depth((0, -22, -85), (11, 7, 34)), AIR),
    ]
    hu = np.full(grid.shape, AIR, np.float32)
    for inside_mm, value in parts:
        hu += np.clip(inside_mm / grid.spacing_mm[0] + 0.5, 0, 1) * (value - hu)
    points = grid.points_mm()
    for name, value in (("Brainstem", STEM), ("Tumour", TUMOUR), ("Cochlea", FLUID)):
        hu[structures[name].contains(points).reshape(grid.shape)] = value
    return (4 * np.rint(hu / 4)).astype(np.int16)  # fewer levels make a smaller file


def save(values, grid, name, fields):
    image = sitk.GetImageFromArray(values.T)
    image.SetOrigin(grid.origin_mm.tolist())
    image.SetSpacing(grid.spacing_mm.tolist())
    for key, value in fields.items():
        image.SetMetaData(key, value)
    sitk.WriteImage(image, FOLDER / name, True, 9)


def main():
    FOLDER.mkdir(exist_ok=True)
    structures = {one.name: one for one in demo_case().structures}
    grid = Grid.covering((-84, -114, -120), (84, 100, 90), 1.25)
    save(draw_head(grid, structures), grid, "synthetic-head.nrrd", {})

    grid = Grid.covering((-16, -10, -56), (44, 24, 8), 0.5)
    labels, fields = np.zeros(grid.shape, np.uint8), {}
    for index, one in enumerate(structures.values()):
        labels[one.mask.at(grid.points_mm()).reshape(grid.shape) > 0.5] = index + 1
        own = {"ID": one.name, "Name": one.name, "LabelValue": index + 1, "Layer": 0}
        own["Color"] = " ".join(map(str, one.colour))
        own["Extent"] = " ".join(f"0 {size - 1}" for size in grid.shape)
        fields |= {f"Segment{index}_{key}": str(value) for key, value in own.items()}
    save(labels, grid, "synthetic-head.seg.nrrd", fields)


if __name__ == "__main__":
    main()
