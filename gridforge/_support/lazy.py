"""Public names that are found on first use: so that `gridforge --help` starts at once, and released ones still work."""

from collections.abc import Callable, Mapping
from functools import wraps
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeVar, cast

from gridforge._released import MOVED, RENAMED

T = TypeVar("T", bound=Callable[..., object])


def lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A `__getattr__` for a package. `homes` has, for each of its modules, the names that it gives, between spaces."""
    found = {name: f"{package}.{module}:{name}" for module, names in homes.items() for name in names.split()}

    def load(name: str) -> Any:
        home = found.get(name) or MOVED.get(f"{package}.{name}")
        if home is None:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module, _, attribute = home.partition(":")
        return getattr(import_module(module), attribute)

    return load


def with_released_names[T: Callable[..., object]](subject: T) -> T:
    """Let a function or class take the arguments, and have the attributes, that `RENAMED` lists for it."""
    renamed = RENAMED[subject.__name__]

    def translating(function: Any) -> Any:
        return wraps(function)(lambda *args, **given: function(*args, **{renamed.get(k, k): given[k] for k in given}))

    if not isinstance(subject, type):
        return cast(T, translating(subject))
    for old, new in renamed.items():
        setattr(subject, old, property(attrgetter(new)))
    subject.__init__ = translating(subject.__init__)  # type: ignore[misc]
    return cast(T, subject)
