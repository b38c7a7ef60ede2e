"""What all formats share: replacing a file in one step, and the wording of failures."""

import errno
import glob
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from pathlib import Path
from typing import Any

from ..errors import DamagedFileError, InputError, StorageError

PathLike = str | os.PathLike[str]

DRAFT_SUFFIX = ".nsite-draft"


def write_whole(path: Path, content: bytes) -> None:
    """Replace `path` in one step."""
    draft = start_draft(path)
    try:
        write_into(draft, path, {0: content})
        publish(draft, path)
    finally:
        discard(draft)


def copy_whole(source: Path, path: Path) -> None:
    draft = start_draft(path)
    try:
        with writing(path):
            shutil.copyfile(source, draft)
        publish(draft, path)
    finally:
        discard(draft)


def start_draft(path: Path) -> Path:
    """Create an empty file that `publish` can later put in the place of `path`."""
    with writing(path):
        target = _behind_links(path)
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is not a regular file; choose another name")
        remove_drafts(target.parent, glob.escape(target.name))
        # A fresh name, since ranks of a killed job may still be writing to their own draft.
        draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}{DRAFT_SUFFIX}")
        draft.touch(exist_ok=False)
    return draft


def write_into(draft: Path, path: Path, pieces: dict[int, bytes | memoryview]) -> None:
    """Write each piece at its offset in the draft of `path`, and wait until it is on disk."""
    with writing(path), os.fdopen(os.open(draft, os.O_WRONLY), "wb") as file:
        for offset, piece in pieces.items():
            file.seek(offset)
            file.write(piece)
        file.flush()
        os.fsync(file.fileno())


def publish(draft: Path, path: Path) -> None:
    with writing(path):
        draft.replace(_behind_links(path))
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(draft.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def discard(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()


def remove_drafts(folder: Path, pattern: str = "*") -> None:
    """Remove what killed writers left of the files that match `pattern`."""
    for draft in folder.glob(f".{pattern}.????????{DRAFT_SUFFIX}"):
        discard(draft)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cure = "make room and run again, what was saved before is intact"
        else:
            cure = "its folder must exist and be writable from every node"
        raise StorageError(f"cannot write {path}: {error.strerror}; {cure}") from error


@contextmanager
def reading(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def damaged(path: Path, symptom: str) -> DamagedFileError:
    return DamagedFileError(f"{path} is damaged: {symptom}")


def check_version(path: Path, found: int, known: int) -> None:
    if found > known:
        raise InputError(
            f"{path} has format version {found}, and this program reads up to {known}; "
            "upgrade nsite-petsc"
        )


def to_json(value: Any, **layout: Any) -> str:
    return json.dumps(value, default=_from_numpy, **layout)


def _from_numpy(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be saved as JSON")


def _behind_links(path: Path) -> Path:
    return Path(os.path.realpath(path))
