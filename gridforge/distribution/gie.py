"""Test points in the language of gie, PROJ's test runner."""

from collections.abc import Iterator, Sequence

from gridforge._support.arrays import Floats
from gridforge.distribution.examples import Examples, coordinate_text
from gridforge.geodesy.crs import DEGREES_TO_RADIANS, RADIANS_TO_DEGREES, CrsKind, System, pipeline_text
from gridforge.proj.pipeline import split_steps

_OPENING = """\
Test points for {name}. In this folder, run: gie {name}.gie

Results at nodes are the fitted model's own. Those between nodes are PROJ's, and test its interpolation.
Angles are degrees. The steps that change their unit are left out, since gie then takes a tolerance as a length.
"""


def gie_text(name: str, source: System, target: System, forms: Sequence[Examples]) -> str:
    lines = [line for examples in forms for line in _tests(source, target, examples)]
    return "\n".join([_OPENING.format(name=name), "<gie>", *lines, "", "</gie>", ""])


def grid_gie_text(name: str, steps: list[str], points: Floats, moved: Floats, failing: Floats) -> str:
    """For a grid with no model, the results are PROJ's own, which validation has held against the nodes."""
    lines = [f"Test points for {name}. In this folder, run: gie {name}.gie", "", "<gie>"]
    lines += ["operation " + pipeline_text(steps).replace(" +step ", "\n          +step "), "tolerance 0.5 mm"]
    for start, end in zip(points, moved, strict=True):
        lines += ["accept    {:.10f} {:.10f} {:.5f}".format(*start), "expect    {:.10f} {:.10f} {:.5f}".format(*end)]
    lines += ["accept    {:.10f} {:.10f} {:.5f}\nexpect    failure".format(*point) for point in failing]
    return "\n".join([*lines, "</gie>", ""])


def _tests(source: System, target: System, examples: Examples) -> Iterator[str]:
    steps = _from_radians(source, split_steps(examples.pipeline), RADIANS_TO_DEGREES)
    steps = _from_radians(target, steps[::-1], DEGREES_TO_RADIANS)[::-1]
    yield f"\n# {examples.file}"
    yield "operation " + pipeline_text(steps).replace(" +step ", "\n          +step ")
    pairs = [(_text(source, a), _text(target, b)) for a, b in zip(examples.source, examples.target, strict=True)]
    yield f"\ntolerance {1000 * examples.tolerance:g} mm"
    for number, (start, end) in enumerate(pairs):
        if number == examples.from_model:
            yield "# Between nodes"
        yield f"accept    {start}\nexpect    {end}"
    yield from (f"accept    {_text(source, point)}\nexpect    failure" for point in examples.failing)
    yield f"\ndirection inverse\ntolerance {1000 * examples.inverse_tolerance:g} mm"
    yield from (f"accept    {end}\nexpect    {start}" for start, end in pairs)


def _from_radians(system: System, steps: list[str], for_degrees: str) -> list[str]:
    """Given degrees, gie compares an error in degrees with the tolerance in metres, and so passes one of 100 m.

    A triangulation in degrees has no change of unit to leave out, so it gets the step `for_degrees`.
    """
    if system.kind is not CrsKind.GEOGRAPHIC:
        return steps
    first = next(number for number, step in enumerate(steps) if "+proj=unitconvert" in step or "+proj=tinshift" in step)
    if "+proj=tinshift" in steps[first]:
        return [for_degrees, *steps]
    return steps[:first] + steps[first + 1 :]


def _text(system: System, point: Floats) -> str:
    unit = system.unit if system.kind is CrsKind.GEOGRAPHIC else 1
    return coordinate_text(system, point * [unit, unit, 1, 1][: len(point)])
