import json
import subprocess
import sys

import numpy as np
import pytest

from robust_gamma_plan import Volume
from robust_gamma_plan._cli.main import build_parser, main
from robust_gamma_plan._cli.options import spec_from_flags
from robust_gamma_plan._io.images import write_nrrd
from support import small_case

FILES = {
    "dose.nrrd",
    "dose-expected.nrrd",
    "dose-sigma.nrrd",
    "dvh.csv",
    "plan.json",
    "shots.csv",
    "summary.json",
}


@pytest.fixture
def command(tmp_path):
    words = ["plan", "--out", str(tmp_path / "out")]
    for structure in small_case().structures:
        write_nrrd(
            Volume(structure.mask.values.astype(np.uint8), structure.mask.grid),
            tmp_path / f"{structure.name}.nrrd",
        )
        words += ["--structures", str(tmp_path / f"{structure.name}.nrrd")]
    return words


def test_the_demo_writes_the_contract_without_slicer_or_matplotlib(tmp_path, leeway):
    hide = "import sys; sys.modules.update(slicer=None, vtk=None, matplotlib=None)\n"
    hide += "import robust_gamma_plan.__main__"
    run = subprocess.run([sys.executable, "-c", hide, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert "not a medical device" in run.stdout
    assert {path.name for path in (tmp_path / "demo-plan").iterdir()} >= FILES
    summary = json.loads((tmp_path / "demo-plan/summary.json").read_text())
    assert set(summary) >= {
        "structures",
        "targets",
        "goals",
        "beam_on_min",
        "shots",
        "optimality_gap",
        "warnings",
    }
    assert set(summary["structures"]["Cochlea"]) >= {
        "volume_cc",
        "mean_gy",
        "min_gy",
        "max_gy",
        "d98_gy",
        "d95_gy",
        "d10_gy",
        "d5_gy",
    }
    assert set(summary["targets"]["Tumour"]) >= {
        "prescription_gy",
        "coverage",
        "selectivity",
        "paddick",
        "gradient_index",
        "coverage_probability",
    }
    assert all(goal["met"] and goal["pass_probability"] > 0.9 - leeway for goal in summary["goals"])


@pytest.mark.rough
def test_masks_with_a_body_need_no_image(command, tmp_path, capsys):
    assert main([*command, "--target", "tumour=14", "--robustness", "none"]) == 0
    assert json.loads((tmp_path / "out/summary.json").read_text())["outline"] == "structure Body"
    assert main([*command, "--target", "tumour=14"]) == 2
    assert "--force" in capsys.readouterr().err


def test_flags_override_the_spec_file(command, tmp_path):
    saved = {"targets": [{"name": "A", "prescription_gy": 9}], "seed": 4, "errors": {"rotation_sd_deg": 1}}
    (tmp_path / "spec.json").write_text(json.dumps(saved))
    flags = [
        "--spec",
        str(tmp_path / "spec.json"),
        "--seed",
        "0",
        "--setup-sd",
        "0.1,0.2,0.9",
        "--margin",
        "1",
    ]
    spec = spec_from_flags(build_parser().parse_args([*command, *flags]))
    assert (spec.targets[0].name, spec.seed, spec.robustness, spec.margin_mm) == ("A", 0, "margin", 1)
    assert (spec.errors.setup_sd_mm, spec.errors.rotation_sd_deg) == ((0.1, 0.2, 0.9), 1)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "no target"),
        (["--target", "Tumour"], "Tumour=13"),
        (["--target", "Tumour=0"], "from 1 to 200 Gy"),
        (["--target", "Tumour=1300"], "from 1 to 200 Gy"),
        (["--target", "Tumour=nan"], "finite number"),
        (["--target", "Tumor=13"], "'Tumour', 'Nerve', 'Body'"),
        (["--target", "Tumour=13", "--setup-sd", "1,2"], "one size or three"),
        (["--target", "Tumour=13", "--robustness", "best"], "invalid choice"),
        (["--target", "Tumour=13", "--goal", "spare the nerve"], "Cannot read the goal"),
        (["--target", "Tumour=13", "--image", __file__], "Cannot read"),
        (["--target", "Tumour=13", "--spec", __file__], "not valid JSON"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(command, tmp_path, capfd, flags, cause):
    before = set(tmp_path.iterdir())
    assert main([*command, *flags]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line
    assert set(tmp_path.iterdir()) == before
