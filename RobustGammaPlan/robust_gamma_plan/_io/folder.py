"""An output folder that appears whole or not at all."""

import glob
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import InputError
from .._evaluate.histograms import AXES

MARKER = "summary.json"
# Ours, and so never carried over from results that are replaced.
RESULT_FILES = re.compile(
    r"(summary|plan|run)\.json|(dose(-wide|-expected|-sigma|-voxelwise-min|-voxelwise-max|-bed|-bed-repair|-eqd2|-summed-eqd2)?|gamma)\.nrrd|trade-offs\.(csv|svg)"
    r"|report\.html|scene\.mrb|rt(dose(-expected|-fine)?|struct|plan)\.dcm"
    r"|(spots|segments|analytic-(dvh|moments))\.csv|(fluence-\d+|dose-sigma-(systematic|random))\.nrrd"
    rf"|(dvh|(dvh-)?summed-eqd2|lesions|bed|comparison|shots|helmets|robustness-check|statistics|scenario-dose|gamma|{'|'.join(AXES)})\.csv"
)
PLAN_FOLDERS = re.compile(r"plan-\d+")  # ours too, beside a table of trade-offs


def check_folder(folder: Path, force: bool) -> None:
    """Refuse a folder that cannot take results, so that this is known before the work is done."""
    try:
        folder = folder.resolve()
        # A kill between the two renames of `whole_folder` leaves the earlier results under this name.
        for earlier in folder.parent.glob(f".{glob.escape(folder.name[:100])}.????????.earlier"):
            if not folder.exists() and earlier.with_suffix(".draft").exists():
                earlier.rename(folder)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; give a folder for the results.")
        if folder.is_dir() and any(folder.iterdir()):
            if not (folder / MARKER).is_file():
                raise InputError(f"{folder} already holds other files; give a new or empty folder.")
            if not force:
                raise InputError(f"{folder} already holds results; give another folder, or add --force.")
        parent = next(path for path in folder.parents if path.exists())
    except OSError as error:
        raise InputError(f"Cannot use {folder} ({error.strerror}); give another folder.") from error
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"Cannot create a folder in {parent}; give a place that you can write to.")


@contextmanager
def whole_folder(folder: Path, force: bool = False) -> Iterator[Path]:
    """A draft to fill, which then takes the folder's place. A user's own files there are kept."""
    check_folder(folder, force)
    folder = folder.resolve()
    draft = folder.with_name(f".{folder.name[:100]}.{uuid.uuid4().hex[:8]}.draft")
    earlier = draft.with_suffix(".earlier")
    try:
        draft.mkdir(parents=True)
        yield draft
        check_folder(folder, force)
        if folder.exists():
            _keep_users_files(folder, draft)
            folder.rename(earlier)
        draft.rename(folder)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"Cannot write {folder} ({cause}); free some space or give another folder."
        ) from error
    finally:
        if earlier.exists() and not folder.exists():
            earlier.rename(folder)
        for leftover in (draft, earlier):
            shutil.rmtree(leftover, ignore_errors=True)


def _keep_users_files(earlier: Path, draft: Path) -> None:
    has_plans = any((folder / "trade-offs.csv").is_file() for folder in (earlier, draft))
    for path in earlier.iterdir():
        kept = draft / path.name
        if path.is_dir() and not path.is_symlink():
            if kept.exists() or (has_plans and PLAN_FOLDERS.fullmatch(path.name)):
                kept.mkdir(exist_ok=True)
                _keep_users_files(path, kept)
                if not any(kept.iterdir()):
                    kept.rmdir()
            else:
                shutil.copytree(path, kept, symlinks=True)
        elif not (RESULT_FILES.fullmatch(path.name) or kept.exists()):
            shutil.copy2(path, kept, follow_symlinks=False)
