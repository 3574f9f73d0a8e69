"""Nodes as Slicer's DICOM module and SlicerRT leave them, and the files behind them."""

import numpy as np
import pydicom
import pytest
import slicer
import vtk

from dicom_files import FRAME, circle, item, write_dose, write_series, write_structures
from robust_gamma_plan import Grid, InputError, Volume
from robust_gamma_plan._io.dicom.export import write_dicom
from robust_gamma_plan._slicer.scene.scene_in import read_dose_node, read_scene

RING = [circle(radius, z, (3, -2)) for z in range(-6, 7, 2) for radius in (8, 3)]


class Database:
    """The two look-ups of `slicer.dicomDatabase`."""

    def __init__(self, folder):
        self._folder = folder

    def _files(self, key, value):
        return tuple(
            str(path) for path in sorted(self._folder.iterdir()) if pydicom.dcmread(path).get(key) == value
        )

    def filesForSeries(self, series_uid):
        return self._files("SeriesInstanceUID", series_uid)

    def fileForInstance(self, instance_uid):
        return "".join(self._files("SOPInstanceUID", instance_uid))


@pytest.fixture
def study(host, tmp_path, monkeypatch):
    """Puts a node into one study as SlicerRT does: with its series' UID on its item, and no instances."""
    monkeypatch.setattr(slicer, "dicomDatabase", Database(tmp_path), raising=False)
    hierarchy = host.scene.GetSubjectHierarchyNode()
    study = hierarchy.CreateStudyItem(hierarchy.CreateSubjectItem(hierarchy.GetSceneItemID(), "A"), "Study")
    hierarchy.SetItemAttribute(study, "DicomRtImport.DoseUnitName", "GY")

    def put(node, series_uid):
        hierarchy.SetItemUID(hierarchy.CreateItem(study, node), "DICOM", series_uid)
        return node

    return put


def planar_contours(rois):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    node.GetSegmentation().SetSourceRepresentationName("Planar contour")
    for number, (name, polygons) in enumerate(rois.items(), 1):
        mesh, points, lines, segment = (
            vtk.vtkPolyData(),
            vtk.vtkPoints(),
            vtk.vtkCellArray(),
            slicer.vtkSegment(),
        )
        for polygon in polygons:
            ids = [points.InsertNextPoint(point) for point in polygon * (-1, -1, 1)]
            lines.InsertNextCell(len(ids) + 1, [*ids, ids[0]])
        mesh.SetPoints(points)
        mesh.SetLines(lines)
        segment.SetName(name)
        segment.SetTag("DicomRtImport.RoiNumber", str(number))
        segment.AddRepresentation("Planar contour", mesh)
        node.GetSegmentation().AddSegment(segment, name)
    return node


def volume(host, slice_mm=2):
    return host.add_volume(
        Volume(np.ones((9, 9, 21), "f4"), Grid((9, 9, 21), (0, 0, -10 * slice_mm), np.diag([1, 1, slice_mm])))
    )


def loaded_image(host, folder, **changes):
    write_series(folder, **changes)
    instances = [pydicom.dcmread(path).SOPInstanceUID for path in folder.iterdir()]
    image = volume(host)
    image.SetAttribute("DICOM.instanceUIDs", " ".join(instances))
    return image, instances


def test_planar_contours_are_taken_as_they_come(host):
    (ring,) = read_scene(planar_contours({"GTV": RING})).structures
    assert ring.volume_cc == pytest.approx(np.pi * 55 * 14 / 1000, rel=0.003)
    assert ring.centre_mm == pytest.approx((3, -2, 0), abs=0.03)


def test_a_contours_thickness_is_its_own_or_its_images_and_a_bad_one_is_skipped(host):
    rois = {
        "Body": [circle(20, z) for z in range(-9, 10, 3)],
        "Fine": [circle(4, z / 2) for z in range(-10, 11)],
        "Disc": [circle(10, 3)],
        "Bent": [circle(5, 0), circle(5, 0)[:, ::-1]],
    }
    node = planar_contours(rois)
    case = read_scene(node)
    heights_mm = {"Body": 21, "Fine": 10.5, "Disc": 3}
    for (name, height_mm), radius_mm in zip(heights_mm.items(), (20, 4, 10), strict=True):
        assert case.structure(name).volume_cc == pytest.approx(
            np.pi * radius_mm**2 * height_mm / 1000, rel=0.005
        )
    assert [text[:20] for text in case._source.warnings] == ["'Disc' lies in one p", "'Bent' is left out. "]
    alone = read_scene(node, names={"Disc": "Disc"})
    assert (
        alone.structures[0].volume_cc == pytest.approx(0.3 * np.pi, rel=0.005) and not alone._source.skipped
    )
    on_image = read_scene(node, volume(host, slice_mm=1.5), {"Disc": "Disc"})
    assert on_image.structures[0].volume_cc == pytest.approx(0.15 * np.pi, rel=0.005)


def test_contours_of_another_frame_are_refused_until_they_are_registered(host, study, tmp_path):
    image, _ = loaded_image(host, tmp_path)
    external = [item(ReferencedROINumber=1, RTROIInterpretedType="EXTERNAL")]
    write_structures(
        tmp_path / "rs", {"Kontur": RING}, "9.9", SeriesInstanceUID="5.1", RTROIObservationsSequence=external
    )
    contours = study(planar_contours({"Kontur": RING}), "5.1")
    with pytest.raises(InputError, match=r"frame of reference of the segmentation \(9\.9\)"):
        read_scene(contours, image)
    contours.SetAndObserveTransformNodeID(host.scene.AddNewNodeByClass("vtkMRMLLinearTransformNode").GetID())
    source = read_scene(contours, image)._source
    assert (source.frame_uid, source.body_name) == (FRAME, "Kontur")


def test_the_exported_contours_refer_to_the_images_that_slicer_loaded(host, study, tmp_path):
    image, instances = loaded_image(host, tmp_path, Modality="MR", PatientPosition="HFP")
    case = read_scene(planar_contours({"GTV": RING}), image)
    assert (case.patient_position, case._source.is_position_known, case._source.image_modality) == (
        "HFP",
        True,
        "MR",
    )
    write_dicom(tmp_path, case._source, case.structures, {}, False)
    (frame,) = pydicom.dcmread(tmp_path / "rtstruct.dcm").ReferencedFrameOfReferenceSequence
    (series,) = frame.RTReferencedStudySequence[0].RTReferencedSeriesSequence
    assert [one.ReferencedSOPInstanceUID for one in series.ContourImageSequence] == instances


def test_a_doses_unit_and_frame_are_its_files_and_not_its_studys(host, study, tmp_path):
    write_dose(tmp_path / "relative", SeriesInstanceUID="6.1", DoseUnits="RELATIVE")
    write_dose(tmp_path / "protons", SeriesInstanceUID="6.2", DoseType="EFFECTIVE", FrameOfReferenceUID="9.9")
    with pytest.raises(InputError, match="relative dose"):
        read_dose_node(study(volume(host), "6.1"))
    protons = study(volume(host), "6.2")
    hierarchy = host.scene.GetSubjectHierarchyNode()
    hierarchy.SetItemAttribute(
        hierarchy.GetItemParent(hierarchy.GetItemByDataNode(protons)),
        "DicomRtImport.DoseUnitName",
        "RELATIVE",
    )
    source = read_dose_node(protons).source
    assert (source.frame_uid, source.is_ion_dose, source.warnings) == ("9.9", True, ())
    with pytest.raises(InputError, match="relative dose"):  # without its file, only the study can tell
        read_dose_node(study(volume(host), "6.3"))


def test_files_that_have_left_the_database_get_a_warning(host, study):
    assert "units were not checked" in read_dose_node(study(volume(host), "6.3")).source.warnings[0]
