"""Giving a function that takes `**options` the signature and the documentation of the options' declarations."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import TypeVar

from gridforge._support.options import Option
from gridforge.errors.spelling import PYTHON

F = TypeVar("F", bound=Callable[..., object])


class _Source(str):
    """An annotation that `help` shows as it is written."""

    __slots__ = ()
    __repr__ = str.__str__


def with_keywords(options: Mapping[str, Option]) -> Callable[[F], F]:
    """The options take the place of `**options` in the signature, and of its line in the docstring.

    Editors do not run this, so `tools/write_signatures.py` writes the outcome down for them.
    """

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = [p.replace(annotation=_Source(p.annotation)) for p in signature.parameters.values()][:-1]
        added = [_parameter(name, declared) for name, declared in options.items()]
        returns = _Source(signature.return_annotation)
        function.__signature__ = inspect.Signature([*own, *added], return_annotation=returns)  # type: ignore[attr-defined]
        function.__annotations__ = {p.name: str(p.annotation) for p in (*own, *added)} | {"return": str(returns)}
        if function.__doc__:
            described = "".join(_entry(name, declared) for name, declared in options.items())
            function.__doc__ = inspect.cleandoc(function.__doc__).replace("**options\n", described)
        return function

    return decorate


def _parameter(name: str, declared: Option) -> inspect.Parameter:
    default = None if declared.default == {} else declared.default
    annotation = _Source(f"{declared.value.accepts} | None" if default is None else declared.value.accepts)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _entry(name: str, declared: Option) -> str:
    words = declared.value.metavar.split("|")
    choices = f" One of {', '.join(words)}." if len(words) > 1 and all(map(str.islower, words)) else ""
    return f"{name}\n{textwrap.indent(textwrap.fill(PYTHON.of(declared.described) + choices, 110), '    ')}\n"
