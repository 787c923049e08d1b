"""Write several files so that either all of them take their places, or none does."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError, listing
from ..naming import setting


def _temporary(directory: Path, name: str) -> Path:
    return directory / f".{name}.{secrets.token_hex(4)}.tmp"


def _cannot_replace(path: Path, error: OSError) -> str:
    return (
        f"{path}: cannot be replaced ({error.strerror}). If it is open in another program, such "
        f"as Excel, close it. Otherwise choose another folder ({setting('out')})."
    )


def check_writable(directory: str | Path, names: tuple[str, ...] = ()) -> None:
    """Refuse an output folder that could not be written, without making it."""
    target = Path(directory).absolute()
    try:
        nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
        # Not with tempfile, which on Windows takes a refusal for a name in use and tries for ever.
        probe = _temporary(nearest, "probe")
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"{directory}: cannot be written ({error.strerror}). Choose another folder "
            f"({setting('out')})."
        ) from None
    for path in (target / name for name in names):
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Move it, or choose another ({setting('out')}).")
        # Only Windows locks open files. Finding that out now saves a run that could not be kept.
        if os.name == "nt" and path.exists():
            try:
                path.open("rb+").close()
            except OSError as error:
                raise InputError(_cannot_replace(path, error)) from None


def duplicate(path: Path, copy: Path) -> None:
    """A second name for a file, or a copy of it where the disk has no such links."""
    try:
        os.link(path, copy)
    except OSError:
        shutil.copy2(path, copy)


def _restore(replaced: list[Path], backups: dict[Path, Path]) -> str:
    """Put the earlier files back, and say how that went."""
    stuck = []
    for target in replaced:
        backup = backups.pop(target, None)
        try:
            if backup:
                os.replace(backup, target)
            else:
                target.unlink()
        except OSError:
            stuck.append(target.name + (f" (the earlier one is {backup.name})" if backup else ""))
    if stuck:
        return f"These files are new, and could not be put back: {listing(stuck)}."
    return "Earlier results are unchanged."


def _replace_all(drafts: Sequence[Path], targets: Sequence[Path]) -> None:
    backups: dict[Path, Path] = {}
    replaced: list[Path] = []
    try:
        for draft, target in zip(drafts, targets, strict=True):
            try:
                if target.exists():
                    backups[target] = _temporary(target.parent, target.name)
                    duplicate(target, backups[target])
                os.replace(draft, target)
            except OSError as error:
                outcome = _restore(replaced, backups)
                raise InputError(f"{_cannot_replace(target, error)} {outcome}") from None
            replaced.append(target)
    except KeyboardInterrupt:
        _restore(replaced, backups)
        raise
    finally:
        for backup in backups.values():
            with suppress(OSError):  # a second name of a locked file is locked too
                backup.unlink(missing_ok=True)


@contextmanager
def staged(directory: Path, *names: str) -> Iterator[list[Path]]:
    """Temporary paths that take the place of `names` only once all are written."""
    check_writable(directory, names)
    directory.mkdir(parents=True, exist_ok=True)
    drafts = [_temporary(directory, name) for name in names]
    try:
        yield drafts
        for draft in drafts:
            with open(draft, "rb+") as file:
                os.fsync(file.fileno())
        _replace_all(drafts, [directory / name for name in names])
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)
