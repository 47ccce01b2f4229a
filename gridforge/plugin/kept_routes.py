"""Keeping PROJ's indirect routes, which it stops looking for once a pair of CRSs has a direct operation."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridforge.clients.auxiliary import Row
from gridforge.geodesy.crs import inverted, pipeline_text
from gridforge.plugin.offers import Offer
from gridforge.plugin.trial import Answer
from gridforge.proj.methods import RegisteredMethod
from gridforge.proj.pipeline import axis_steps, split_steps
from gridforge.proj.registration import Pair


def hidden_routes(pairs: Sequence[Pair], before: Sequence[Answer], after: Sequence[Answer]) -> list[Row]:
    """Rows that bring back what PROJ offered for these pairs before, and no longer does."""
    rows = []
    for pair, earlier, later in zip(pairs, before, after, strict=False):
        lists = [(earlier.offered, later.offered)]
        lists += [(earlier.others_offered[program], offers) for program, offers in later.others_offered.items()]
        # Every PROJ sees the rows, so they come from the first that loses any.
        hidden = (_hidden(*offers, last_resort=_loses_results(before[0], after[0])) for offers in lists)
        rows += [_row(pair, offer) for offer in next(filter(None, hidden), [])]
    return rows


def _hidden(earlier: Sequence[Offer], later: Sequence[Offer], *, last_resort: bool) -> list[Offer]:
    still = {offer.pipeline for offer in later}
    if last_resort:
        # An older PROJ drops even its last resort between two height systems, which is to change nothing.
        still -= {offer.pipeline for offer in earlier if offer.accuracy is None}
    return [offer for offer in _choosable(earlier) if offer.pipeline not in still]


def _loses_results(before: Answer, after: Answer) -> bool:
    return any((np.isfinite(before.others[name]) > np.isfinite(now)).any() for name, now in after.others.items())


def _choosable(offers: Sequence[Offer]) -> Iterator[Offer]:
    """Of equals PROJ takes the first, and as rows they would not keep their order."""
    taken = set()
    for offer in offers:
        rank = offer.accuracy, *offer.extent
        if offer.pipeline and rank not in taken:
            yield offer
        if offer.available:
            taken.add(rank)


def _row(pair: Pair, offer: Offer) -> Row:
    return Row(
        name=offer.name,
        source=pair.source_code,
        target=pair.target_code,
        method=RegisteredMethod.PIPELINE,
        definition=offer.pipeline if pair.target.vertical is None else _in_radians(pair, offer.pipeline),
        accuracy=offer.accuracy,
        extent=tuple(offer.extent),
        area=offer.area,
        remarks="PROJ's own route, kept by gridforge.",
        interpolation=pair.interpolation,
    )


def _in_radians(pair: Pair, pipeline: str) -> str:
    """A height operation as PROJ wants it: between longitudes and latitudes in radians."""
    entry = [*inverted(pair.unit_steps), *axis_steps(pair.source)]
    return pipeline_text([*entry, *(split_steps(pipeline) or [pipeline]), *inverted(entry)])
