"""Options that name kernels, or give a covariance as a formula."""

import re
from typing import TYPE_CHECKING, Any

from gridforge._support import parsing
from gridforge._support.parsing import value
from gridforge.settings import quantities

if TYPE_CHECKING:
    from gridforge.collocation import Covariance, Kernel

_CALL = r"\s*(\w+)\s*\(([^()]*)\)\s*"


def _kernel(word: Any) -> Kernel:
    from gridforge.collocation import Kernel

    kernel: Kernel = parsing.one_of({kernel.value: kernel for kernel in Kernel}).parse(word)
    return kernel


@value("str | Sequence[str]", "NAMES")
def kernels(given: Any) -> tuple[Kernel, ...]:
    return tuple(_kernel(word) for part in parsing.separated(given) for word in str(part).split("+"))


@value("str | Covariance | Sequence[str | Covariance]", "local|reml|empirical|FORMULA", repeats=True)
def covariance(given: Any) -> str | tuple[Covariance, ...]:
    """The name of a way to estimate it, or one given covariance for all components or for each."""
    items = parsing.listed(given)
    if len(items) == 1 and isinstance(items[0], str) and "(" not in items[0]:
        if items[0].lower() not in ("local", "reml", "empirical") and not _is_engine(items[0].lower()):
            raise ValueError("Give local, reml, empirical, or a sum such as gaussian(sigma=0.5m, half_length=75km).")
        return items[0].lower()
    return tuple(map(_given_covariance, items))


def _is_engine(name: str) -> bool:
    from gridforge.collocation.fit import ENGINES

    return name in ENGINES and name != "stationary"


def _given_covariance(formula: Any) -> Covariance:
    from gridforge.collocation import Covariance, Term

    if isinstance(formula, Covariance):
        return formula
    if not re.fullmatch(rf"{_CALL}(?:\+{_CALL})*", str(formula)):
        raise ValueError("Write a sum such as gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m).")
    total = Covariance()
    for word, inside in re.findall(_CALL, formula):
        given = {key.strip(): size for key, _, size in (pair.partition("=") for pair in inside.split(","))}
        sizes = given.keys() & {"sigma", "variance"}
        if len(sizes) != 1:
            raise ValueError(f"Give {word} either sigma= (metres) or variance= (square metres).")
        size = given.pop(*sizes)
        variance = quantities.sigma.parse(size) ** 2 if "sigma" in sizes else parsing.number.parse(size)
        if variance < 0:
            raise ValueError("A variance cannot be negative.")
        if word == "noise" and not given:
            total += Covariance(noise_variance=variance)
        elif list(given) in (["half_length"], ["scale_length"]):
            term = Term.from_half_length if "half_length" in given else Term
            total += Covariance((term(_kernel(word), variance, quantities.length.parse(*given.values())),))
        else:
            raise ValueError(
                "Give each kernel one length: half_length= (where the covariance halves) or scale_length= "
                "(the L of exp(-d/L)). Noise takes none."
            )
    return total
