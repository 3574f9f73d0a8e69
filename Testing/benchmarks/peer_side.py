"""What performance.py runs in pyRadPlan's environment: TG-119 on the CT's grid, with its own objective."""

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
began = time.perf_counter()
steering = peer.generate_stf(ct, structures, plan)
influence = peer.calc_dose_influence(ct, structures, steering, plan)
weights = peer.fluence_optimization(ct, structures, steering, influence, plan)
dose = influence.compute_result_ct_grid(weights)["physical_dose"]
seconds = time.perf_counter() - began
is_one_fraction = sitk.GetArrayViewFromImage(dose).max() < 10
sitk.WriteImage(dose * (plan.num_of_fractions if is_one_fraction else 1), folder / "dose.nrrd")
print(json.dumps({"seconds": seconds}))
