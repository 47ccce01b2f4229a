"""The mistakes that could be in a whole transformation: in its Helmert, in its grid, or in the marks' columns."""

import re
from dataclasses import replace
from functools import partial

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, with_epochs_of
from gridforge.geodesy.units import FEET
from gridforge.operation.sides import from_common, to_common
from gridforge.points.checks.mistakes import swap_in
from gridforge.validate import mistakes
from gridforge.validate.forms import ExportedForm
from gridforge.validate.grid_points import grid_mistakes, remembering
from gridforge.validate.points import Candidate, Transform

_CONVENTIONS = "position_vector", "coordinate_frame"
_SIGNS = {
    "the sign of the Helmert's translations is flipped": "x|y|z",
    "the sign of every Helmert parameter is flipped, so the Helmert leads from target to source": "d?r?[xyz]|d?s",
    "the sign of the scale difference is flipped": "s",
}
_HELMERT_STEP = r"\+proj=(helmert|molobadekas)\b.*?(?= \+step|$)"
_GRID_STEP = r" \+step \+proj=(hgridshift|xyzgridshift) .*?(?= \+step|$)"


def form_mistakes(form: ExportedForm, *, blame_grid: bool) -> list[Candidate]:
    """With `blame_grid` false, a distortion grid is known to hold the model, and no mistake is sought in it."""
    if " +theta=" in form.pipeline:
        turned = Candidate("the other rotation convention: the sign of theta is flipped", _negated(form, "theta"))
        return [turned, *_column_mistakes(form)]
    if CrsKind.LOCAL in (form.source.kind, form.target.kind):
        return _column_mistakes(form)
    if form.stock is not None and not re.search(_HELMERT_STEP, form.pipeline):
        return grid_mistakes(form.stock.grid, form)
    whole = mistakes.horizontal_mistakes(remembering(form))
    return [
        *_helmert_mistakes(form),
        *(_distortion_mistakes(form) if blame_grid else ()),
        *_column_mistakes(form),
        *whole,
    ]


def _negated(form: ExportedForm, names: str) -> ExportedForm:
    """With the sign of the Helmert's parameters reversed, where their names match the pattern `names`."""

    def flipped(step: re.Match[str]) -> str:
        return re.sub(rf"( \+(?:{names})=)(-?)", lambda word: word[1] if word[2] else f"{word[1]}-", step[0])

    return replace(form, pipeline=re.sub(_HELMERT_STEP, flipped, form.pipeline))


def _helmert_mistakes(form: ExportedForm) -> list[Candidate]:
    candidates = [
        Candidate(
            f"the other rotation convention: the rotations are {other}, and are applied as {used}",
            form.edited(f"convention={used}", f"convention={other}"),
        )
        for used, other in (_CONVENTIONS, _CONVENTIONS[::-1])
        if f"+convention={used}" in form.pipeline
    ]
    signs = _SIGNS | ({"the sign of the rates is flipped": "dr?[xyz]|ds"} if "+t_epoch=" in form.pipeline else {})
    return candidates + [Candidate(cause, _negated(form, names)) for cause, names in signs.items()]


def _distortion_mistakes(form: ExportedForm) -> list[Candidate]:
    if form.stock is None:
        return []
    grid, helmert = form.stock.grid, form.edited(_GRID_STEP, "")

    def then_helmert(first: Transform) -> Transform:
        return lambda points: helmert(first(points))

    found = grid_mistakes(grid, form.stock, is_part=True)
    return [replace(each, cause=f"in the grid, {each.cause}", transform=then_helmert(each.transform)) for each in found]


def _column_mistakes(form: ExportedForm) -> list[Candidate]:
    """Mistakes in the marks' file, undone in the coordinates that it holds."""

    def reading(cause: str, apply: Transform) -> Candidate:
        def transform(points: Floats) -> Floats:
            return to_common(form.target, apply(from_common(form.source, points)))

        return Candidate(cause, transform, relocates=True)

    def scaled(factor: float) -> Transform:
        return lambda given: form.apply(with_epochs_of(given, given * factor))

    swapped = swap_in(form.source).undo
    candidates = [
        reading("source and target are exchanged, or the shift's sign is flipped", partial(form.apply, inverse=True)),
        reading("the axes are swapped in the marks' source columns", lambda given: form.apply(swapped(given))),
        reading("the axes are swapped in the marks' target columns", lambda given: swapped(form.apply(given))),
    ]
    if form.source.kind is CrsKind.GEOGRAPHIC:
        return candidates
    return [
        *candidates,
        reading("wrong units: the marks' source is in feet", scaled(FEET.size)),
        reading("wrong units: the marks' source is in metres", scaled(1 / FEET.size)),
    ]
