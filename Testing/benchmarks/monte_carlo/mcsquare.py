"""Protons by MCsquare, the program inside the `opentps-core` package.

It is told the machine's optics, the spots and the stopping powers. The physics in the patient and in the
range shifter is its own. Lengths are in mm; arrays are indexed [X, Y, depth] of the beam.
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk

NOZZLE_MM = 420
ENERGY_SPREAD, RIPPLE_MM = 0.007, 1.4  # of the generic machine
WATER, BONE, PMMA = 17, 38, 64  # its numbers of materials
BONE_FROM = 1.3  # a stopping power
FIND = "import importlib.util as u; print(u.find_spec('opentps').submodule_search_locations[0])"


def home(python):
    package = Path(subprocess.check_output([python, "-c", FIND], text=True).strip())
    return next(package.rglob("MCsquare_linux")).parent


def mass_stopping_ratio(folder, material, mev=100):
    tables = (np.loadtxt(folder / "Materials" / name / "G4_Stop_Pow.dat").T for name in (material, "Water"))
    return np.divide(*(np.interp(mev, *table) for table in tables))


def beam_library(machine, energies):
    """A narrow beam that leaves the nozzle as wide as the machine's spot."""
    lines = ["--UPenn beam model (double gaussian)--", "# generic", ""]
    for title, mm in (("Nozzle exit", NOZZLE_MM), *((f"SM{a}", machine.source_distance_mm) for a in "XY")):
        lines += [f"{title} to Isocenter distance", f"{mm or 1e7}", ""]
    lines += ["Range Shifter parameters", "RS_ID = shifter", "RS_type = binary", f"RS_material = {PMMA}"]
    lines += ["RS_density = 1.19", f"RS_WET = {machine.range_shifter_mm}", ""]
    lines += ["Beam parameters", f"{len(energies) + 2} energies", "", "NominalEnergy and the rest"]
    for mev, one in [(20, energies[0]), *((e.mev, e) for e in energies), (300, energies[-1])]:
        optics = f"{one.spot_sigma_mm} 0.0002 0.01"  # it cannot take zeros
        spread = 100 * np.hypot(ENERGY_SPREAD, RIPPLE_MM / (1.77 * one.range_mm))
        lines.append(f"{mev} {mev} {spread} 1e9 1.0 {optics} {optics} 0.0 {optics} {optics}")
    return "\n".join(lines) + "\n"


def plan_text(layers, isocentre_mm, shifter):
    """`layers` has rows of X, Y and gigaprotons for each energy; `shifter` its distance and thickness."""
    total = sum(spots[:, 2].sum() for spots in layers.values())
    head = {
        "#TREATMENT-PLAN-DESCRIPTION\n#PlanName": "plan",
        "#NumberOfFractions": 1,
        "##FractionID": 1,
        "##NumberOfFields": 1,
        "###FieldsID": 1,
        "#TotalMetersetWeightOfAllFields": total,
        "\n#FIELD-DESCRIPTION\n###FieldID": 1,
        "###FinalCumulativeMeterSetWeight": total,
        "###GantryAngle": 0,
        "###PatientSupportAngle": 0,
        "###IsocenterPosition": "\t ".join(map(str, isocentre_mm)),
        **({"###RangeShifterID": "shifter", "###RangeShifterType": "binary"} if shifter else {}),
        "###NumberOfControlPoints": f"{len(layers)}\n\n#SPOTS-DESCRIPTION",
    }
    pairs, so_far = list(head.items()), 0
    for number, (mev, spots) in enumerate(layers.items(), 1):
        so_far += spots[:, 2].sum()
        pairs += [("####ControlPointIndex", number), ("####SpotTunnedID", 1)]
        pairs += [("####CumulativeMetersetWeight", so_far), ("####Energy (MeV)", mev)]
        if shifter:
            pairs += [("####RangeShifterSetting", "IN"), ("####IsocenterToRangeShifterDistance", shifter[0])]
            pairs += [("####RangeShifterWaterEquivalentThickness", shifter[1])]
        rows = "\n".join(f"{x:f} {y:f} {weight:.8f}" for x, y, weight in spots)
        pairs += [("####NbOfScannedSpots", len(spots)), ("####X Y Weight", rows)]
    return "".join(f"{title}\n{value}\n" for title, value in pairs)


def simulate(python, machine, layers, stopping, voxel_mm, isocentre_mm, shifter_at_mm, protons):
    """Gy to water. The isocentre is measured from the block's corner, and the shifter from the isocentre."""
    source, energies = home(python), [one for one in machine.energies if one.mev in layers]
    bone = mass_stopping_ratio(source, "Bone_Cortical")
    x, y, depth = isocentre_mm
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        program = Path(shutil.copy(source / "MCsquare_linux", folder))
        program.chmod(0o700)
        # Its beam runs down its second axis, and its first is against X.
        image = sitk.GetImageFromArray((1000 * stopping).astype("f4").transpose(1, 2, 0)[:, ::-1, ::-1])
        image.SetSpacing([voxel_mm[0], voxel_mm[2], voxel_mm[1]])
        sitk.WriteImage(image, folder / "CT.mhd")
        edge, size_mm = 1000 * BONE_FROM, np.multiply(stopping.shape, voxel_mm)
        place = size_mm[0] - x, size_mm[2] - depth, y
        files = {
            "HU_Density_Conversion.txt": f"0 0.0001\n{edge - 1} {BONE_FROM - 0.001}\n"
            f"{edge} {BONE_FROM / bone}\n5000 {5 / bone}\n",
            "HU_Material_Conversion.txt": f"-1 {WATER}\n{edge} {BONE}\n",
            "BDL.txt": beam_library(machine, energies),
            "Plan.txt": plan_text(layers, place, shifter_at_mm and (shifter_at_mm, machine.range_shifter_mm)),
            "config.txt": f"Num_Primaries {int(protons)}\nRNG_Seed 1\nCompute_stat_uncertainty False\n"
            f"Dose_to_Water_conversion OnlineSPR\nNum_Threads {os.environ.get('RGP_THREADS', 0)}\n",
        }
        for file, text in files.items():
            (folder / file).write_text(text)
        (folder / "Materials").symlink_to(source / "Materials")
        (folder / "Outputs").mkdir()
        run = subprocess.run([program, "config.txt"], cwd=folder, capture_output=True, text=True, check=False)
        if not (folder / "Outputs/Dose.mhd").exists():
            raise RuntimeError(f"MCsquare failed: {run.stdout[-2000:]}")
        ev_per_gram = sitk.GetArrayFromImage(sitk.ReadImage(folder / "Outputs/Dose.mhd"))
    gigaprotons = sum(spots[:, 2].sum() for spots in layers.values())
    return ev_per_gram[:, ::-1, ::-1].transpose(2, 0, 1) * (1.602177e-16 * 1e9 * gigaprotons)
