"""What peer.py runs in pyRadPlan's own environment."""

import json
import sys
import time
from pathlib import Path

import pyRadPlan as peer
import SimpleITK as sitk

modality, angles, folder = sys.argv[1], json.loads(sys.argv[2]), Path(sys.argv[3])
ct, structures = peer.load_tg119()
plan = (
    peer.IonPlan(radiation_mode="protons", machine="Generic")
    if modality == "protons"
    else peer.PhotonPlan(machine="Generic")
)
plan.prop_stf = {"gantry_angles": angles, "couch_angles": [0] * len(angles), "bixel_width": 5}
plan.prop_dose_calc = {"dose_grid": ct.grid}
marks = [time.perf_counter()]
steering = peer.generate_stf(ct, structures, plan)
influence = peer.calc_dose_influence(ct, structures, steering, plan)
marks.append(time.perf_counter())
weights = peer.fluence_optimization(ct, structures, steering, influence, plan)
marks.append(time.perf_counter())
dose = influence.compute_result_ct_grid(weights)["physical_dose"]
marks.append(time.perf_counter())
sitk.WriteImage(dose, folder / "dose.nrrd")
times = {"weights": len(weights), "influence_s": marks[1] - marks[0], "optimise_s": marks[2] - marks[1]}
times["total_s"] = marks[3] - marks[0]
(folder / "times.json").write_text(json.dumps(times | {"fractions": plan.num_of_fractions}))
