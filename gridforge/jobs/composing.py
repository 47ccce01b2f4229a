"""Joining bundles into one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from gridforge._support.output import FilePath
from gridforge.bundle import Bundle, open_bundle
from gridforge.bundle.composing import write_composition
from gridforge.errors import InputError
from gridforge.jobs.keywords import with_keywords
from gridforge.settings.composition import ComposeSettings


@with_keywords({name: each for name, each in ComposeSettings.options().items() if name not in ("bundles", "out")})
def compose(bundles: Sequence[Bundle | FilePath], out: FilePath, **options: Any) -> Bundle:
    """Join bundles into one whose pipeline applies them in turn, as `gridforge compose` does.

    Parameters
    ----------
    bundles
        Bundles, or their folders or zips. Each must start on the datum, in the heights and at the epoch where the one
        before ends. Projections and units are converted in between.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    **options

    Returns
    -------
    Bundle
        The bundle that was written. Its sigmas are those of its steps, in quadrature.

    Raises
    ------
    InputError
        If the steps do not meet, or have no area in common.
    CheckError
        If the joined pipeline does not give what the steps do.

    Examples
    --------
    >>> import gridforge
    >>> geoid = gridforge.vertical("pipelines/victoria-heights.csv", 4979, 5711, "geoid", spacing="30min")
    >>> shift = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "shift", collocation=False)
    >>> gridforge.compose([geoid, shift], "both").target.label
    'AGD66 + AHD height'
    """
    return run_composition(ComposeSettings.from_options({"bundles": bundles, "out": out, **options}))


def run_composition(settings: ComposeSettings) -> Bundle:
    if settings.out is None:
        raise InputError("There is nowhere to write the bundle. Give --out FOLDER.")
    with ExitStack() as stack:
        bundles = [
            each if isinstance(each, Bundle) else stack.enter_context(open_bundle(each)) for each in settings.bundles
        ]
        return write_composition(bundles, settings, settings.out)
