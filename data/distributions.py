"""The families of distribution that a study file may name, and the values that state each."""

from collections.abc import Mapping

from .errors import suggest

_BY_SPREAD = (("mean", "cov"), ("mean", "sd"))
FAMILIES: dict[str, tuple[tuple[str, ...], ...]] = {
    "normal": _BY_SPREAD,
    "lognormal": (*_BY_SPREAD, ("median", "dispersion")),
    "gumbel": (*_BY_SPREAD, ("location", "scale")),
    "weibull": (*_BY_SPREAD, ("shape", "scale")),
    "gamma": (*_BY_SPREAD, ("shape", "scale")),
    "exponential": (("mean",),),
    "uniform": (("lower", "upper"), *_BY_SPREAD),
    "triangular": (("lower", "mode", "upper"),),
    "beta": (("alpha", "beta"),),
    "bernoulli": (("probability",),),
    "poisson": (("mean",),),
}
DISCRETE = ("bernoulli", "poisson")
_NEVER_CUT = ("uniform", "triangular", "bernoulli")


def fault_in(family: str, given: Mapping[str, float | str]) -> str:
    """What is wrong with a distribution's values, as the rest of a sentence, or nothing.

    A value that is text is a formula, which cannot be judged here.
    """
    if family not in FAMILIES:
        return f'has no family "{family}". {suggest(family, FAMILIES, "families")}'.rstrip(".")
    bounds = set() if family in _NEVER_CUT else {"lower", "upper"}
    if not any(given.keys() - bounds == {*keys} for keys in FAMILIES[family]):
        choices = ", or ".join(" and ".join(keys) for keys in FAMILIES[family])
        return f"is {family}, and needs {choices}. It has {', '.join(given) or 'none of them'}"
    numbers = {key: value for key, value in given.items() if not isinstance(value, str)}
    rising = [numbers[key] for key in ("lower", "mode", "upper") if key in numbers]
    if len(rising) > 1 and (rising != sorted(rising) or rising[0] == rising[-1]):
        return "needs its lower below its upper, and any mode between them"
    if not 0 <= numbers.get("probability", 0) <= 1:
        return "needs a probability from 0 to 1"
    return ""
