"""What a run of a study is told beside the study itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Options:
    """`replace` has, by a variable's name, a `.dist()`, a `Distribution` or a number."""

    progressbar: bool = False
    replace: Mapping[str, Any] = field(default_factory=dict)
