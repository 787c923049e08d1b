"""What a run of a study is told beside the study itself."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...data.errors import InputError, listing


@dataclass(frozen=True)
class Options:
    """`replace` has, by a variable's name, a `.dist()`, a `Distribution` or a number."""

    progressbar: bool = False
    replace: Mapping[str, Any] = field(default_factory=dict)


def check_names(replace: Collection[str], offered: Sequence[str]) -> None:
    for name in replace:
        if name not in offered:
            known = f"It has {listing(offered, len(offered))}." if offered else "It has none."
            raise InputError(f'This study has no variable "{name}" to replace. {known}')
