import re

from robust_gamma_plan import read_spec
from robust_gamma_plan._cli.main import build_parser
from robust_gamma_plan._records import to_plain
from support import ROOT

REFERENCE = (ROOT / "docs/reference.md").read_text(encoding="utf-8")


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), (page.name, link)


def test_the_reference_has_a_valid_spec_and_names_every_key_and_flag(tmp_path, small_plan):
    (tmp_path / "spec.json").write_text(re.search(r"```json\n(.*?)```", REFERENCE, re.DOTALL)[1])
    spec, summary = to_plain(read_spec(tmp_path / "spec.json")), small_plan.summary
    keys = [*spec, *spec["errors"], *spec["priorities"], *spec["gamma_knife"]]
    keys += [*summary, *summary["targets"]["Tumour"], *summary["structures"]["Nerve"], *summary["goals"][0]]
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in re.findall(r"--[a-z-]+", command.format_usage())}
    assert [word for word in (*keys, *flags) if word not in REFERENCE] == []
