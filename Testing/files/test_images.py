import gzip
import struct

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from robust_gamma_plan import InputError, read_case, read_dose
from robust_gamma_plan._io.images import read_image, write_nrrd


def save(path, values, is_vector=False, **keys):
    image = sitk.GetImageFromArray(values, is_vector)
    if image.GetDimension() == 3:
        image.SetSpacing((0.5, 1, 2))
        image.SetOrigin((10, -20, 30))
        image.SetDirection((Rotation.from_rotvec((0.1, 0.2, 0.3)).as_matrix() * (1, -1, 1)).ravel())
    for key, value in keys.items():
        image.SetMetaData(key, value)
    sitk.WriteImage(image, str(path))
    return image


@pytest.mark.parametrize(
    ("name", "kind", "on"), [("GTV 1.nii.gz", "u1", 255), ("GTV 1.nrrd", "f8", 0.9), ("GTV 1.nii", "i4", 1)]
)
def test_a_mask_is_named_by_its_stem_and_lies_where_itk_says(tmp_path, name, kind, on):
    values = np.zeros((4, 5, 6), kind)
    values[1, 2, 3] = on
    image = save(tmp_path / name, values)
    (structure,) = read_case(tmp_path / name).structures
    assert (structure.name, structure.volume_cc) == ("GTV 1", pytest.approx(0.001))
    assert structure.centre_mm == pytest.approx(image.TransformIndexToPhysicalPoint((3, 2, 1)), abs=1e-4)


def test_overlapping_segments_come_from_their_layers(tmp_path):
    values = np.zeros((4, 5, 6, 2), "u1")
    values[:2, ..., 0], values[3, ..., 0], values[1:, ..., 1] = 1, 2, 1
    keys = {}
    for index, (name, layer, label) in enumerate(
        [("Tumör", 0, 1), ("B", 0, 2), ("C", 1, 1), ("Empty", 1, 7)]
    ):
        keys |= {
            f"Segment{index}_{k}": str(v)
            for k, v in (("Name", name), ("Layer", layer), ("LabelValue", label))
        }
    save(tmp_path / "a.seg.nrrd", values, True, **keys)
    volumes = {s.name: s.volume_cc for s in read_case(tmp_path / "a.seg.nrrd").structures}
    assert volumes == pytest.approx({"Tumör": 0.06, "B": 0.03, "C": 0.09, "Empty": 0})


def test_several_labels_are_numbered(tmp_path):
    save(tmp_path / "labels.nrrd", np.arange(8, dtype="i2").reshape(2, 2, 2) % 3)
    assert [s.name for s in read_case(tmp_path / "labels.nrrd").structures] == ["labels_1", "labels_2"]


def test_a_volume_is_written_as_it_was_read(tmp_path):
    image = save(tmp_path / "a.nrrd", np.random.default_rng(0).random((4, 5, 6)))
    write_nrrd(read_image(tmp_path / "a.nrrd"), tmp_path / "b.nrrd")
    assert not sitk.GetArrayFromImage(
        sitk.ReadImage(tmp_path / "b.nrrd") - image
    ).any()  # ITK compares geometry


def test_bad_files_name_their_fault(tmp_path):
    save(tmp_path / "mask.nrrd", np.ones((9, 9, 9), "u1"))
    save(tmp_path / "nan.nrrd", np.full((2, 2, 2), np.nan))
    save(tmp_path / "flat.nrrd", np.ones((2, 2), "u1"))
    save(tmp_path / "ct.nrrd", np.full((2, 2, 2), -1000, "i2"))
    (tmp_path / "short.nrrd").write_bytes((tmp_path / "mask.nrrd").read_bytes()[:-99])
    (tmp_path / "huge.nrrd").write_bytes(
        (tmp_path / "mask.nrrd").read_bytes().replace(b"9 9 9", b"9000 9000 900")
    )
    faults = {"nan": "NaN", "flat": "2 dimensions", "ct": "looks like an image", "short": "Cannot read"}
    for name, cause in (faults | {"huge": "more than", "missing": "no file"}).items():
        with pytest.raises(InputError, match=cause):
            read_case(tmp_path / f"{name}.nrrd")
    with pytest.raises(InputError, match="image holds NaN"):
        read_case(tmp_path / "mask.nrrd", tmp_path / "nan.nrrd")


def write_nifti(path, to_ras, order="<", qform=0):
    """Six voxels of 1 about the index (1.5, 3, 6). The qform lies at the origin."""
    stored, header, is_pair = np.zeros((5, 6, 7), order + "i2"), bytearray(352), path.suffix == ".img"
    stored[1:3, 2:5, 6] = 4
    for offset, layout, values in (
        (0, "i", [348]),
        (40, "8h", [4, 5, 6, 7, 1, 1, 1, 1]),
        (70, "2h", [4, 16]),
        (76, "4f", [1, *np.linalg.norm(to_ras, axis=0)[:3]]),
        (108, "2f", [0 if is_pair else 352, 0.25]),
        (252, "2h", [qform, 2]),
        (280, "12f", np.ravel(to_ras)),
        (344, "4s", [b"ni1" if is_pair else b"n+1"]),
    ):
        struct.pack_into(order + layout, header, offset, *values)
    if is_pair:
        path.with_suffix(".hdr").write_bytes(header)
    content = (b"" if is_pair else header) + stored.tobytes("F")
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path


@pytest.mark.parametrize(
    ("name", "order", "qform"), [("a.nii", ">", 0), ("a.nii.gz", "<", 1), ("a.img", "<", 1)]
)
def test_a_sheared_nifti_lies_where_its_sform_says(tmp_path, name, order, qform):
    path = write_nifti(tmp_path / name, [[-0.8, 0, 0.5, 12], [0, 1.1, -0.9, -3], [0, 0, 3, 40]], order, qform)
    case = read_case(path)
    assert case.structure("a").volume_cc == pytest.approx(6 * 0.8 * 1.1 * 3 / 1000)
    assert case.structure("a").centre_mm == pytest.approx((-13.8, 5.1, 58), abs=1e-4)
    assert read_dose(path).at(np.array([[-13.8, 5.1, 58]])) == pytest.approx(1, abs=1e-4)
    assert not case._source.warnings
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="Cannot read"):
        read_case(path)


def test_a_qform_that_contradicts_the_sform_gets_a_warning(tmp_path):
    to_ras = [[1, 0, 0, 3], [0, 1, 0, 0], [0, 0, 2, 4]]
    assert not read_case(write_nifti(tmp_path / "a.nii", to_ras))._source.warnings
    path = write_nifti(tmp_path / "a.nii", to_ras, qform=1)
    warnings = read_case(path, path)._source.warnings + read_dose(path).source.warnings
    assert ["up to 5 mm from where its sform says" in warning for warning in warnings] == [True] * 3
