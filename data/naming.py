"""Name a setting in a message as the user wrote it: a flag, a study key or a Python argument."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_section: ContextVar[str] = ContextVar("section", default="")
_flags: ContextVar[Mapping[str, str] | None] = ContextVar("flags", default=None)


def setting(name: str) -> str:
    """The user's name for a study key such as `prior.state`, or for an argument such as `sheet`.

    An argument belongs to the section of the study that is being read, if there is one.
    """
    section, flags = _section.get(), _flags.get()
    key = f"{section}.{name}" if section and "." not in name else name
    if flags is None:
        return f"`{key}`"
    # Under `run` only a few settings are flags, and the user has written a study file.
    by_flags_alone = any("." in known for known in flags)
    return flags.get(key, f"`{key}`" + (" in a study file" if by_flags_alone else ""))


@contextmanager
def in_section(key: str) -> Iterator[None]:
    """Within this, a reader's arguments are the keys of this section of a study."""
    token = _section.set(key)
    try:
        yield
    finally:
        _section.reset(token)


@contextmanager
def as_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """Within this, each key or argument in `flags` goes by the flag that sets it."""
    token = _flags.set({**(_flags.get() or {}), **flags})
    try:
        yield
    finally:
        _flags.reset(token)


def in_words(settings: Mapping[str, float]) -> str:
    """Numerical settings as a phrase, such as "storey height 3.5, floor weight 12"."""
    return ", ".join(f"{key.replace('_', ' ')} {value:.4g}" for key, value in settings.items())
