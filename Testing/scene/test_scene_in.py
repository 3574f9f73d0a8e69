import numpy as np
import pytest
import slicer
import vtk

from robust_gamma_plan import Grid, InputError, Volume
from robust_gamma_plan._anatomy.phantoms import ellipsoid
from robust_gamma_plan._slicer.scene.importing import add_segmentation
from robust_gamma_plan._slicer.scene.scene_in import read_points, read_scene, read_volume


def under(host, node, kind):
    """Put a node under a move of 5 mm to the right and 2 mm up, as a matrix or as a warp."""
    transform = host.scene.AddNewNodeByClass("vtkMRMLTransformNode")
    if kind == "linear":
        move = vtk.vtkTransform()
        move.Translate(5, 0, 2)
        transform.SetMatrixTransformToParent(move.GetMatrix())
    else:
        move, before, after = vtk.vtkThinPlateSplineTransform(), vtk.vtkPoints(), vtk.vtkPoints()
        for corner in np.argwhere(np.ones((2, 2, 2))) * 200.0 - 100:
            before.InsertNextPoint(corner)
            after.InsertNextPoint(corner + np.array([5, 0, 2]))
        move.SetBasisToR()
        move.SetSourceLandmarks(before)
        move.SetTargetLandmarks(after)
        transform.SetAndObserveTransformToParent(move)
    node.SetAndObserveTransformNodeID(transform.GetID())


@pytest.mark.parametrize("kind", ["linear", "warp"])
def test_overlapping_segments_under_a_transform(host, kind):
    drawn = [ellipsoid("A", (10, -20, 30), (6, 4, 3)), ellipsoid("B", (12, -20, 30), 2.4)]
    node = add_segmentation(drawn, "Contours")
    node.GetSegmentation().AddEmptySegment("", "Empty")
    under(host, node, kind)
    case = read_scene(node)
    assert case.structure("Empty").is_empty
    for structure in drawn:
        assert case.structure(structure.name).volume_cc == pytest.approx(structure.volume_cc, rel=0.03)
        assert case.structure(structure.name).centre_mm - structure.centre_mm == pytest.approx(
            [-5, 0, 2], abs=0.06
        )


@pytest.mark.parametrize("kind", ["linear", "warp"])
def test_a_closed_surface_is_rasterised_finely_and_left_alone(host, kind):
    sphere = vtk.vtkSphereSource()
    sphere.SetCenter(10, 20, 30)
    sphere.SetRadius(2.43)
    sphere.SetThetaResolution(80)
    sphere.SetPhiResolution(80)
    sphere.Update()
    node = host.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    node.SetSourceRepresentationToClosedSurface()
    node.AddSegmentFromClosedSurfaceRepresentation(sphere.GetOutput(), "Cochlea", (0, 0, 1))
    under(host, node, kind)
    cochlea = read_scene(node).structure("Cochlea")
    assert cochlea.volume_cc == pytest.approx(0.0601, rel=0.01)
    assert cochlea.centre_mm == pytest.approx([-15, -20, 32], abs=0.02)
    assert not node.GetSegmentation().ContainsRepresentation("Binary labelmap")


@pytest.mark.parametrize("kind", ["linear", "warp"])
def test_an_image_and_points_under_a_transform(host, kind):
    grid = Grid((20, 22, 24), (20, -9, 3), [[0, -2, 0], [1, 0, 0], [0, 0, 1.5]])
    node = host.add_volume(Volume((grid.points_mm() @ (1, 2, 3)).reshape(grid.shape), grid))
    points = host.scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    points.AddControlPoint(-1, -2, 15)
    for moved in (node, points):
        under(host, moved, kind)
    assert read_points(points)[0] == pytest.approx((-4, 2, 17), abs=1e-3)
    assert read_volume(node).at(read_points(points)) == pytest.approx([1 + 4 + 45], abs=1e-2)


def test_missing_inputs_are_named(host):
    with pytest.raises(InputError, match="no segmentation"):
        read_scene(None)
    with pytest.raises(InputError, match="'Blank' is empty"):
        read_volume(slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "Blank"))
