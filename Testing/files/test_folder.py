from robust_gamma_plan._io.folder import whole_folder


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def after_replacing(folder, earlier, new):
    touch(folder, *earlier)
    with whole_folder(folder, force=True) as draft:
        touch(draft, *new)
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


def trade_offs(count):
    plans = [f"plan-{n + 1}/{name}" for n in range(count) for name in ("summary.json", "dose.nrrd")]
    return ["summary.json", "trade-offs.csv", *plans]


def test_fewer_trade_offs_leave_no_earlier_plan_but_all_of_the_users_files(tmp_path):
    own = ["notes.txt", "plan-1/notes.txt", "plan-3/slides/dose.nrrd", "chosen/summary.json"]
    found = after_replacing(tmp_path / "out", [*trade_offs(11), "plan-2/shots.csv", *own], trade_offs(2))
    assert found == {*trade_offs(2), *own, "plan-1", "plan-2", "plan-3", "plan-3/slides", "chosen"}


def test_one_plan_replaces_trade_offs_or_a_cohorts_run_whole(tmp_path):
    assert after_replacing(tmp_path / "out", [*trade_offs(3), "run.json"], ["summary.json"]) == {
        "summary.json"
    }


def test_a_plan_that_the_user_put_within_another_is_theirs(tmp_path):
    found = after_replacing(tmp_path / "out", ["summary.json", "plan-2/summary.json"], ["summary.json"])
    assert found == {"summary.json", "plan-2", "plan-2/summary.json"}
