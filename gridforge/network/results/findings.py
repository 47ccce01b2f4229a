"""What an adjustment shows, in words: its verdict, its warnings and a summary."""

import math
from collections import Counter
from collections.abc import Iterator

from gridforge._support import wording
from gridforge._support.wording import counted, marks
from gridforge.geodesy.crs import crs_label
from gridforge.network.model.network import Network
from gridforge.network.model.observation_types import BEARINGS
from gridforge.network.model.observations import members
from gridforge.network.results.result import AdjustedObservation, Adjustment, VarianceGroup
from gridforge.network.settings import DatumConstraint

_WEAK_SIGMA_M = 10.0
"""A mark with a larger sigma gets a warning."""
_SHOWN_OUTLIERS = 5
_SHOWN_GROUPS = 12
_MANY_BLUNDERS = 0.1
"""A share of the observations that blunders alone rarely reach."""


def verdict(result: Adjustment) -> str:
    """Say what the chi-square test found.

    Parameters
    ----------
    result
        What `adjust` gave.

    Returns
    -------
    str
        One sentence, with the variance factor and its limits.
    """
    if result.test is None or result.variance_factor is None:
        return "There are no redundant observations, so nothing checks the result and it has no variance factor."
    if any(group.applied for group in result.variance_groups):
        return (
            f"The variance factor is {result.variance_factor:.3f} with the estimated variance components, which bring "
            "it near 1 whatever the observations: it tests nothing."
        )
    test = result.test
    outcome = "passes" if test.passed else "fails"
    sentence = (
        f"The variance factor {result.variance_factor:.3f} {outcome} the chi-square test "
        f"({test.lower:.3f} to {test.upper:.3f} at {100 * test.confidence:g}%)"
    )
    if result.down_weighted:
        sentence += f", with {counted(len(result.down_weighted), 'observation')} down-weighted"
    if test.passed:
        return f"{sentence}."
    if result.variance_factor < test.lower:
        return f"{sentence}: the observations agree better than their sigmas say."
    return f"{sentence}: there is a blunder, the control is wrong, or the sigmas are too small."


def findings(result: Adjustment, network: Network) -> Iterator[str]:
    """Warnings that follow from the result."""
    if result.settings.reverse_zenith_deflections:
        yield "Zenith angles took the deflection of the vertical with the wrong sign, as asked. Do not publish this."
    yield from _connection_warnings(result, network)
    yield from _determination_warnings(result)
    yield from _weight_warnings(result)
    if result.outliers:
        yield _outlier_warning(result)


def _connection_warnings(result: Adjustment, network: Network) -> Iterator[str]:
    if result.unobserved:
        yield f"No observation connects {marks(result.unobserved)} to the network: left out of the results."
    listed = {station.id for station in network.stations}
    joined = _joined(network)
    if alone := [station.id for station in result.stations if joined and not joined[station.id]]:
        yield f"No observation connects {marks(alone)} to another mark: the result repeats what was given."
    if unlisted := [s.id for s in result.stations if listed and s.id not in listed and joined[s.id] == 1]:
        yield f"Named by one observation and not in the list of stations: {marks(unlisted)}. Check the spelling."


def _determination_warnings(result: Adjustment) -> Iterator[str]:
    if weak := [s.id for s in result.stations if max(s.ellipse_major or 0, s.sigma_height or 0) > _WEAK_SIGMA_M]:
        yield f"Poorly determined, with a standard deviation over {_WEAK_SIGMA_M:g} m: {marks(weak)}."
    if result.datum_marks and result.settings.datum is not DatumConstraint.FREE:
        yield (
            f"The control does not fix the {wording.listed(result.defects)} of the whole network, so that rests on the "
            f"given coordinates of {marks(result.datum_marks)}, which the files choose for a free datum."
        )
    if unoriented := _without_bearing(result):
        yield f"Sighted from one mark only, with no coordinates and no bearing: {marks(unoriented)}. Check the id."


def _weight_warnings(result: Adjustment) -> Iterator[str]:
    if result.settings.variance_components and (kept := [g.name for g in result.variance_groups if not g.applied]):
        yield (
            f"No variance component could be estimated for {wording.listed(kept)}, whose residuals have too little "
            "redundancy or vanish. The stated sigmas were kept there."
        )
    if len(result.down_weighted) > max(_MANY_BLUNDERS * len(result.observations), 2):
        yield (
            f"{len(result.down_weighted) / len(result.observations):.0%} of the observations were down-weighted, which "
            "points to sigmas that are too small or to wrong control. Try --variance-components, or --free."
        )
    if result.test is None or not result.test.passed:
        yield verdict(result)
    if result.test is None and result.settings.scale_sigmas:
        yield "--scale-sigmas was not used, as there is no variance factor. The sigmas are a priori."


def _outlier_warning(result: Adjustment) -> str:
    limit = result.settings.outlier_limit
    expected = round(len(result.observations) * math.erfc(limit / math.sqrt(2)))
    by_chance = f" (chance alone would flag {expected:,})" if expected else ""
    advice = "A blunder inflates its neighbours' too, so start with the worst"
    if result.down_weighted:
        advice = f"Down-weighted: {len(result.down_weighted):,}. The worst is"
    return (
        f"{counted(len(result.outliers), 'observation')} flagged, with a standardised residual beyond "
        f"{limit:g}{by_chance}. {advice}: {_described(result.outliers[0])}."
    )


def _joined(network: Network) -> Counter[str]:
    """How many observations and clusters tie each mark to another."""
    each = (
        {mark for o in members(item) for mark in (o.at, o.to, o.backsight) if mark} for item in network.observations
    )
    joined: Counter[str] = Counter(mark for ends in each if len(ends) > 1 for mark in ends)
    return joined


def _without_bearing(result: Adjustment) -> list[str]:
    oriented = {o.to for o in result.observations if o.type in BEARINGS} if result.reference_objects else ()
    return [name for name in result.reference_objects if name not in oriented]


def _described(o: AdjustedObservation) -> str:
    ends = f"{o.at} from {o.backsight} to {o.to}" if o.backsight else " to ".join(filter(None, (o.at, o.to)))
    residual = f"{o.residual:+.4f} m" if o.unit == "m" else f'{o.residual:+.2f}"'
    place = f" ({o.source})" if o.source else ""
    return f"{o.type} {ends}, residual {residual}, standardised {o.standardised_residual:+.1f}{place}"


def _component(group: VarianceGroup) -> str:
    scaled = f"sigmas times {math.sqrt(group.variance_factor or 0):.2f}" if group.applied else "not estimated"
    return f"{group.name}: {scaled}, from {counted(group.count, 'observation')} with redundancy {group.redundancy:.1f}"


def _largest_sigmas(result: Adjustment) -> Iterator[str]:
    if result.settings.scale_sigmas and result.test:
        basis = "scaled by the variance factor"
    elif any(group.applied for group in result.variance_groups):
        basis = "from the variance components"
    else:
        basis = "a priori"
    for name, sigmas in (
        ("position", [(s.ellipse_major, s.id) for s in result.stations if s.ellipse_major]),
        ("height", [(s.sigma_height, s.id) for s in result.stations if s.sigma_height]),
    ):
        if sigmas:
            sigma, mark = max(sigmas)
            yield f"  {name:<12}  largest sigma {1000 * sigma:.1f} mm, at mark {mark} ({basis})"


def summary(result: Adjustment) -> list[str]:
    """Describe an adjustment as `gridforge adjust` prints it.

    Parameters
    ----------
    result
        What `adjust` gave.

    Returns
    -------
    list of str
        The lines, which end with the verdict. The warnings are not among them.
    """
    types = Counter(str(observation.type) for observation in result.observations)
    lines = [
        *result.notes,
        f"Adjusted {counted(len(result.stations), 'mark')} in {counted(result.iterations, 'iteration')}.",
        f"  CRS           {crs_label(result.crs) if result.crs else 'none'}",
    ]
    if not result.is_local:
        deflections = ", with deflections of the vertical" if result.deflections_applied else ""
        lines.append(f"  geoid         {result.geoid}{deflections}")
    lines += [
        f"  observations  {len(result.observations):,}: {', '.join(f'{n:,} {kind}' for kind, n in types.items())}",
        f"  unknowns      {result.unknowns:,}, leaving {counted(result.degrees_of_freedom, 'degree')} of freedom",
        *_largest_sigmas(result),
    ]
    if result.settings.variance_components:
        lines.append("  variance components")
        lines += [f"    {_component(group)}" for group in result.variance_groups[:_SHOWN_GROUPS]]
    lines.append(f"  flagged       {len(result.outliers) or 'none'}")
    lines += [f"    {_described(outlier)}" for outlier in result.outliers[:_SHOWN_OUTLIERS]]
    return [*lines, verdict(result)]
