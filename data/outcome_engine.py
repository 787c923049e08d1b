"""The function that derives the likelihood of failures and survivals from a margin.

`models` needs it for arguments such as `tsunami(members=...)`, but may not import `inference`,
which has it. So the package's root provides it here, and models ask for it by `outcome_engine`.
"""

from collections.abc import Callable

_loaders: list[Callable[[], Callable[..., None]]] = []


def provide(loader: Callable[[], Callable[..., None]]) -> None:
    """`loader` is called on first need, so that nothing waits for PyMC before then."""
    _loaders[:] = [loader]


def outcome_engine() -> Callable[..., None]:
    return _loaders[0]()
