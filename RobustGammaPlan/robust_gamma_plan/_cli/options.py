"""The flags that describe a plan, and the spec that they make."""

import argparse
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, get_args

from .._anatomy.case import PATIENT_POSITIONS, Case
from .._anatomy.source import Source
from .._errors import InputError
from .._io.case_files import read_case, read_spec
from .._io.dicom.plan import read_isocentre
from .._io.folder import check_folder
from .._io.goal_sheet import goals_in
from .._output.results import Export, check_exports
from .._planning.derivation import with_derived
from .._planning.protocol import under_protocol
from .._records import read_json
from .._spec.objective import Analysis
from .._spec.plan_spec import (
    MODALITY_NAMES,
    DefaultGoals,
    PlanSpec,
    Prescribe,
    Robustness,
    Style,
    parse_density,
    parse_target,
)
from .._spec.protocol import ERRORS, SETTINGS
from .._spec.protocols import BY_NAME
from .prior_flags import add_prior_flags, with_priors

T = TypeVar("T", bound=Any)
DEFAULT_GOALS = {key.removesuffix("_percent").replace("_", "-"): key for key in vars(DefaultGoals())}
# The flags for the keys of the spec that a protocol may set.
PROTOCOL_FLAGS = {
    "fractions": "fractions",
    "modality": "modality",
    "style": "style",
    "prescribe": "prescribe",
    "coverage": "coverage_percent",
    "skin": "skin_mm",
    "max_shots": "gamma_knife.max_shots",
    "robustness": "robustness",
    "margin": "robustness",
    "setup_sd": "errors.setup_sd_mm",
    "rotation_sd": "errors.rotation_sd_deg",
    "random_sd": "errors.random_sd_mm",
}


def add_output_flags(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        default=default,
        required=not default,
        help="folder for the results",
    )
    parser.add_argument("--force", action="store_true", help="replace earlier results in that folder")
    parser.add_argument(
        "--export",
        choices=get_args(Export),
        action="extend",
        nargs="+",
        default=[],
        help="also write DICOM-RT or a Slicer scene",
    )
    parser.add_argument(
        "--patient", metavar="NAME", help="print this name on the report, which otherwise names no one"
    )


def add_case_flags(parser: argparse.ArgumentParser) -> None:
    """The patient, what is asked of the dose, and how far out of place the patient may be."""
    add = parser.add_argument
    add(
        "--image",
        type=Path,
        metavar="FILE|DIR",
        action="append",
        help="CT or MR; may be left out if a structure is the body",
    )
    add(
        "--structures",
        type=Path,
        metavar="FILE|DIR",
        action="extend",
        nargs="+",
        required=True,
        help="RTSTRUCT, DICOM SEG, segmentation or masks, or a folder, zip or DICOMDIR",
    )
    add(
        "--patient-position",
        type=str.upper,
        choices=PATIENT_POSITIONS,
        help="how the patient lies on the couch (default: as the image says, or else HFS)",
    )
    add("--target", metavar="NAME=GY", action="append", help="a target and its prescription")
    add(
        "--prescribe",
        type=str.lower,
        choices=get_args(Prescribe),
        help="what a prescription is: the dose that covers a target (default), its median or its maximum",
    )
    add(
        "--style",
        type=str.lower,
        choices=get_args(Style),
        help="a hot centre and a steep edge, or an even dose (default: by the dose per fraction)",
    )
    add("--skin", type=float, metavar="MM", help="judge targets from this depth (default 5 for photons)")
    add("--goal", action="append", help='a soft goal, such as "Cochlea: Dmean <= 4 Gy"')
    add("--goals", type=Path, metavar="FILE", action="append", help="a CSV or .xlsx sheet of further goals")
    add(
        "--protocol",
        type=str.lower,
        choices=list(BY_NAME),
        help="adds its goals, and sets the fractions, style, coverage, errors and machine that you do not",
    )
    add("--setup-sd", type=_sizes, metavar="MM[,MM,MM]", help="systematic shift along L, P, S (default 0.3)")
    add(
        "--random-sd",
        type=_sizes,
        metavar="MM[,MM,MM]",
        help="shift that is new in each fraction (default 0)",
    )
    add(
        "--fractions",
        type=int,
        metavar="N",
        help="equal fractions; doses are for the whole course (default 1)",
    )
    add("--range-sd", type=float, metavar="PERCENT", help="range error of protons (default 2)")
    add(
        "--rotation-sd",
        type=_turns,
        metavar="DEG[,DEG,DEG]",
        help="one angle about a random axis (default 0.3), or one about each of L, P, S",
    )
    add(
        "--rotation-centre",
        type=_place_or_file,
        metavar="L,P,S|RTPLAN",
        help="(default: a gantry's isocentre, or else the outline's centre)",
    )
    add("--derive", action="append", help='a further structure, such as "PTV = GTV + 2 mm"')
    add(
        "--density",
        type=_density,
        metavar="NAME=VALUE",
        action="append",
        help="a structure's density relative to water, or water, air or ct",
    )
    add("--dose-rate", type=float, metavar="GY/MIN", help="of the Gamma Knife, on the day (default 3)")
    add("--bed", action="store_true", default=None, help="add the Gamma Knife's BED with repair")
    add_prior_flags(parser)
    add(
        "--coverage",
        type=float,
        metavar="PERCENT",
        help="of each target, to get its prescription (default 98)",
    )
    add(
        "--confidence",
        type=float,
        metavar="PERCENT",
        help="of treatments, to reach that coverage (default 95)",
    )
    add(
        "--goals-at-confidence",
        action="store_true",
        default=None,
        help="goals and limits on organs must hold at that confidence too",
    )
    add(
        "--robustness-check",
        type=float,
        metavar="MM",
        help="also judge the dose under 14 shifts of this length, for protons times ± 3 %% of range",
    )
    add("--modality", choices=MODALITY_NAMES, help="the machine (default gamma-knife)")
    add("--seed", type=int, metavar="N", help="seed of the scenarios (default 0)")
    add(
        "--spec",
        type=Path,
        metavar="FILE.json",
        action="append",
        help="all other settings; flags override it",
    )


def add_planning_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--limit", action="append", help='a hard limit, such as "Brainstem: Dmax <= 12 Gy"')
    add("--spare", metavar="NAME", action="append", help="an organ to spare, though it has no goal")
    add("--sparing", type=float, metavar="FACTOR", help="how hard organs are spared (default 1; 0 is off)")
    add(
        "--trace",
        action="store_true",
        default=None,
        help="write each goal's value, bound and multiplier in each round",
    )
    add("--gantry", type=_angles, metavar="DEG,DEG,...", help="the beams of protons or photons")
    add("--couch", type=_angles, metavar="DEG,DEG,...", help="the couch's angle for each of them (default 0)")
    add(
        "--water",
        action="store_true",
        default=None,
        help="take the patient to be water, as protons on an MR must",
    )
    add(
        "--default-goal",
        type=_default_goal,
        action="append",
        metavar="NAME=PERCENT|off",
        help=f"change a default goal: {', '.join(DEFAULT_GOALS)}",
    )
    add(
        "--no-automatic",
        dest="automatic",
        action="store_false",
        default=None,
        help="solve just the objectives and goals given: no default goals, costs or calibration",
    )
    add("--max-shots", type=int, metavar="N", help="the most shots in the plan")
    add("--robustness", choices=get_args(Robustness), help="how errors shape the plan (default cvar)")
    add("--margin", type=float, metavar="MM", help="the margin of a margin plan")


def request_from_flags(arguments: argparse.Namespace) -> tuple[Case, PlanSpec]:
    """Also refuses an output that cannot be written, before any long work."""
    spec = spec_from_flags(arguments)
    check_output(arguments)
    image = arguments.image[-1] if arguments.image else None
    case = read_case(arguments.structures, image, patient_position=arguments.patient_position)
    case, spec = with_priors(case, arguments), _about_isocentre(case, spec, arguments.rotation_centre)
    case = with_derived(case, spec)
    for flag, paths in (("--image", arguments.image), ("--spec", arguments.spec)):
        if len(set(paths or ())) > 1:
            warning = f"{flag} was given {len(paths)} times; only the last is used."
            case = replace(case, _source=case._source.warned(warning))
    sheets = dict.fromkeys(arguments.goals or ())
    warnings: list[str] = []
    goals = tuple(goal for path in sheets for goal in goals_in(Path(path), case, warnings.append))
    spec = replace(spec, goals=spec.goals + goals)
    if arguments.protocol:
        is_audit = "robustness" not in arguments  # only planning has that flag
        given = _given(arguments, spec)
        spec = under_protocol(case, spec, arguments.protocol, given, warnings.append, is_audit=is_audit)
    return replace(case, _source=case._source.warned(*warnings)), spec


def _given(arguments: argparse.Namespace, spec: PlanSpec) -> set[str]:
    """The keys that a flag or the spec's file states, even at their defaults."""
    given = {key for flag, key in PROTOCOL_FLAGS.items() if vars(arguments).get(flag) is not None}
    stored = read_json(arguments.spec[-1]) if arguments.spec else {}
    for key in SETTINGS:
        part, _, name = key.rpartition(".")
        if (stored.get(part, {}) if part else stored).get(name) is not None:
            given.add(key)
    # These are two ways to say the same, and a table of errors is a whole model.
    if given & (random := {"errors.random_sd_mm", "errors.random_moves"}):
        given |= random
    return given | ERRORS if spec.errors.moves or spec.errors.landmarks else given


def _about_isocentre(case: Case, spec: PlanSpec, plan: object) -> PlanSpec:
    if not isinstance(plan, Path):
        return spec
    centre_mm, frame_uid = read_isocentre(plan)
    case._source.joined(Source(frame_uid=frame_uid), "the contours", "the RTPLAN")
    return replace(spec, errors=replace(spec.errors, rotation_centre_mm=centre_mm))


def check_output(arguments: argparse.Namespace) -> None:
    check_folder(arguments.out, arguments.force)
    check_exports(arguments.export)


def spec_from_flags(arguments: argparse.Namespace) -> PlanSpec:
    flag = vars(arguments).get
    spec = read_spec(arguments.spec[-1]) if arguments.spec else PlanSpec(targets=())
    robustness = flag("robustness") or ("margin" if flag("margin") is not None else spec.robustness)
    if robustness != spec.robustness:
        spec = replace(spec, robustness=robustness, margin_mm=None, probability_bounds=None)
    if (shift_mm := flag("robustness_check")) is not None:
        spec = replace(spec, analysis=replace(spec.analysis or Analysis(), check_shift_mm=shift_mm))
    alpha_betas, centre = dict(flag("alpha_beta") or ()), flag("rotation_centre")
    return _overridden(
        spec,
        targets=flag("target") and [parse_target(text) for text in arguments.target],
        goals=flag("goal"),
        limits=flag("limit"),
        spare=flag("spare"),
        sparing=flag("sparing"),
        trace=flag("trace"),
        derived=flag("derive"),
        densities=dict(flag("density") or ()) or None,
        alpha_beta_gy=alpha_betas.pop("", None),
        alpha_beta_by_structure=alpha_betas or None,
        default_goals=replace(spec.default_goals, **dict(flag("default_goal") or ())),
        goals_at_confidence=flag("goals_at_confidence"),
        automatic=flag("automatic"),
        modality=flag("modality"),
        margin_mm=flag("margin"),
        coverage_percent=flag("coverage"),
        confidence_percent=flag("confidence"),
        seed=flag("seed"),
        fractions=flag("fractions"),
        style=flag("style"),
        prescribe=flag("prescribe"),
        skin_mm=flag("skin"),
        errors=_overridden(
            spec.errors,
            setup_sd_mm=flag("setup_sd"),
            rotation_sd_deg=flag("rotation_sd"),
            rotation_centre_mm=None if isinstance(centre, Path) else centre,
            random_sd_mm=flag("random_sd"),
            range_sd_percent=flag("range_sd"),
        ),
        beams=_overridden(
            spec.beams, gantry_deg=flag("gantry"), couch_deg=flag("couch"), in_water=flag("water")
        ),
        gamma_knife=_overridden(
            spec.gamma_knife,
            max_shots=flag("max_shots"),
            dose_rate_gy_per_min=flag("dose_rate"),
            bed=flag("bed"),
        ),
    )


def _overridden(record: T, **values: Any) -> T:
    return replace(record, **{name: value for name, value in values.items() if value is not None})


def _default_goal(text: str) -> tuple[str, float]:
    name, _, percent = text.lower().replace("_", "-").partition("=")
    try:
        return DEFAULT_GOALS[name.strip()], 0 if percent.strip() == "off" else float(percent.strip(" %"))
    except (KeyError, ValueError):
        names = ", ".join(DEFAULT_GOALS)
        raise argparse.ArgumentTypeError(
            f"{text!r} is not one of {names}, then = and a percentage or off"
        ) from None


def _density(text: str) -> tuple[str, float | str]:
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not a structure and its density, as in Gas=1")
    try:
        return name.strip(), parse_density(value)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _angles(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(angle) for angle in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of degrees, as in 90,270") from None


def _turns(text: str) -> tuple[float, ...] | float:
    return _sizes(text) if "," in text else _sizes(text)[0]


def _place_or_file(text: str) -> tuple[float, ...] | Path:
    if Path(text).is_file():
        return Path(text)
    with suppress(ValueError):
        if len(place := tuple(map(float, text.split(",")))) == 3:
            return place
    raise argparse.ArgumentTypeError(f"{text!r} is neither a file nor a place like 10,-20,5")


def _sizes(text: str) -> tuple[float, ...]:
    try:
        sizes = tuple(float(size) for size in text.split(","))
    except ValueError:
        sizes = ()
    if len(sizes) not in (1, 3):
        raise argparse.ArgumentTypeError(f"{text!r} is not one size or three, as in 0.5 or 0.3,0.3,0.9")
    return sizes * (3 // len(sizes))
