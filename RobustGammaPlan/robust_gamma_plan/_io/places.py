"""Where input lies: a file, a folder, a DICOMDIR, a zip, or a file or folder within a zip."""

import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath

from .._errors import InputError

PathLike = str | os.PathLike[str]

MAX_FILES, MAX_UNPACKED_BYTES = 50_000, 2**33
ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError)  # or a password


def paths_in(given: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given]


def files_in(folder: Path) -> list[Path]:
    """At any depth, less the files of attributes that macOS puts beside them."""
    found = []
    for count, path in enumerate(folder.rglob("*")):
        if count > MAX_FILES:
            raise InputError(f"{folder} holds over {MAX_FILES:,} files; give the folder of one patient.")
        if path.is_file() and not path.name.startswith("._"):
            found.append(path)
    return sorted(found)


def zip_around(path: Path) -> Path | None:
    """The zip that a path names, or leads into, as `study.zip/ct.nrrd` does."""
    return next(
        (one for one in (path, *path.parents) if one.suffix.lower() == ".zip" and one.is_file()), None
    )


@contextmanager
def unzipping(scratch: Path | None = None) -> Iterator[Callable[[Path], Path]]:
    """Gives a function from a path to its content on disk. A zip is unpacked once, and removed on leaving."""
    folders: dict[Path, Path] = {}

    def on_disk(path: Path) -> Path:
        if (archive := zip_around(path)) is None:
            return path
        if archive not in folders:
            folders[archive] = Path(
                stack.enter_context(tempfile.TemporaryDirectory(prefix="rgp-", dir=scratch))
            )
            _unpack(archive, folders[archive])
        return folders[archive] / path.relative_to(archive)

    with ExitStack() as stack:
        try:
            yield on_disk
        except InputError as error:
            message = str(error)
            for archive, folder in folders.items():  # name the files as the user knows them
                message = message.replace(str(folder), str(archive))
            error.args = (message,)
            raise


def _unpack(archive: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(archive) as packed:
            members = [one for one in packed.infolist() if not one.filename.endswith(("/", "\\"))]
            # zipfile reads no more of a member than the size that it declares.
            if len(members) > MAX_FILES or sum(one.file_size for one in members) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{archive} holds over {MAX_FILES:,} files or {MAX_UNPACKED_BYTES >> 30} GB; "
                    "give one patient's export."
                )
            for member in members:
                name = PurePosixPath(member.filename.replace("\\", "/").lstrip("/"))
                path = folder.joinpath(*name.parts)
                if ".." in name.parts or not path.is_relative_to(folder):
                    raise InputError(f"{archive} holds a path that leads out of it; pack it again.")
                if path.exists():
                    raise InputError(f"{archive} holds {name} twice; pack it again.")
                path.parent.mkdir(parents=True, exist_ok=True)
                with packed.open(member) as content, path.open("wb") as file:
                    shutil.copyfileobj(content, file)
    except InputError:
        raise
    except (*ZIP_DAMAGE, OSError) as error:
        cause = "it needs a password" if "password" in str(error) else f"{error!s:.90}"
        raise InputError(
            f"Cannot unpack {archive} ({cause}); unpack it yourself and give the folder."
        ) from error
