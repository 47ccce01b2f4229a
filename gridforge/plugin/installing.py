"""Installing a bundle. It is tried with a database of its own first, so a failure changes nothing."""

import hashlib
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._released import with_released_names
from gridforge._support.output import replacing_file, sha256
from gridforge._support.wording import listed
from gridforge.bundle import Bundle
from gridforge.bundle.manifest import FILE_NAME, blaming, damaged, is_plain_name
from gridforge.bundle.subjects import is_bare_grid, opened_operation
from gridforge.clients.auxiliary import Row, StandIn
from gridforge.clients.route import TOLERANCE, require_true
from gridforge.errors import CheckError, InputError
from gridforge.geodesy.crs import CrsKind
from gridforge.geodesy.epochs import epoch_text
from gridforge.geodesy.region import Region
from gridforge.grid import Grid, Lattice, Subgrid, write_grid
from gridforge.grid.bands import value_bands
from gridforge.operation.chain import Chain
from gridforge.operation.motion import Motion
from gridforge.operation.terms import Heights
from gridforge.operation.value import BARE, MERGED, Operation
from gridforge.plugin.editions import stand_ins, twin_pairs
from gridforge.plugin.environment import other_databases, require_usable_variable
from gridforge.plugin.kept_routes import hidden_routes
from gridforge.plugin.offers import overlap
from gridforge.plugin.own_codes import OwnCrs, checked_code, own_crs
from gridforge.plugin.pairs import own_row
from gridforge.plugin.registry import TRIAL_PREFIX, Installed, Registry, grid_name
from gridforge.plugin.trial import Answer, Question, ask, neighbouring_questions, questions_for
from gridforge.plugin.verdict import Verdict, better_offers, operation_name, with_accuracy
from gridforge.proj.registration import Pair, UncodedError


@dataclass(frozen=True)
class Installation:
    """What `install` did and found."""

    installed: Installed
    replaced: bool
    """Whether it took the place of an earlier bundle of the same name."""
    test_points: int
    """The points inside the area for which a fresh process picked it."""
    worst_m: float
    """Their greatest distance from the model."""
    warnings: tuple[str, ...]


@with_released_names
def install(
    bundle: Bundle | str | os.PathLike[str],
    *,
    name: str | None = None,
    prefer: bool = False,
    as_alternative: bool = False,
    code: str | None = None,
    source: Any = None,
    target: Any = None,
    kind: str | None = None,
    unit: str | None = None,
    accuracy: float | None = None,
) -> Installation:
    """Register a bundle with PROJ, and prove in a fresh process that it is picked and gives the model's numbers.

    Parameters
    ----------
    bundle
        A bundle, the path of its folder or zip, or a grid.
    name
        The name under which it is listed. By default the bundle's.
    prefer
        Tell PROJ an accuracy that beats that of any competing operation, so that it picks this one.
    as_alternative
        Install it even where PROJ will go on picking another operation.
    code
        Register a site grid, or a horizontal or height datum that has no code, under this one, such as "MINE:1".
    source, target, kind, unit
        For a bare grid, what its file does not say: its CRSs, what it holds, and the unit of its stored heights.
    accuracy
        That of a bare grid, or of a merge or a gravimetric geoid that states none, in metres.
        PROJ chooses between operations by it.

    Returns
    -------
    Installation
        The entry, and how near PROJ came to the model.

    Raises
    ------
    CheckError
        If operations with a better stated accuracy would win over most of the area, or if a route that worked in
        pyproj, rasterio or cs2cs would break. Nothing is changed then.
    InputError
        If PROJ has no codes by which to look it up.
    """
    if prefer and as_alternative:
        raise InputError("--prefer puts the bundle before other operations, and --as-alternative after them. Give one.")
    if name is not None and not is_plain_name(name):
        raise InputError(f"--name is {name!r}. Use letters, digits, dots, hyphens and underscores.")
    if code is not None and (prefer or as_alternative):
        raise InputError("No operation competes with a CRS that has its own code. Drop --prefer and --as-alternative.")
    code = None if code is None else checked_code(code)
    require_usable_variable()
    if accuracy is not None and not 0 < accuracy < math.inf:
        raise InputError(f"--accuracy is {accuracy:g}. Give it in metres above 0.")
    labels = {"source": source, "target": target, "kind": kind, "unit": unit}
    with opened_operation(bundle, labels, accuracy=accuracy, as_geotiff=True) as operation:
        if accuracy is not None and not (is_bare_grid(bundle) or _awaits_accuracy(operation)):
            raise InputError(
                "--accuracy is for a grid by itself, or for a merge or a gravimetric geoid that states none. Drop it."
            )
        stated = operation if accuracy is None else replace(operation, accuracy_m=accuracy)
        done = _install(stated, name, code, prefer=prefer, as_alternative=as_alternative)
    return replace(done, warnings=(*operation.warnings, *done.warnings))


def _awaits_accuracy(operation: Operation) -> bool:
    """Whether it states none, and was not fitted. An unchecked fit is not to be given one."""
    return operation.accuracy_m is None and operation.kind in (BARE, MERGED)


def _install(
    operation: Operation, name: str | None, code: str | None, *, prefer: bool, as_alternative: bool
) -> Installation:
    name = name or operation.name
    try:
        own = None if code is None else own_crs(operation, name, code)
        if isinstance(own, OwnCrs):
            return _install_crs(operation, name, own)
        operation, pairs = (own.operation, own.pairs) if own else (operation, _coded_pairs(operation))
    except UncodedError as error:
        raise InputError(f"{error} {_remedy_for_no_code(operation)}") from None
    if operation.bounds is None:
        raise damaged(operation.store.folder / FILE_NAME, "it states no bounds")
    if _awaits_accuracy(operation):
        raise InputError(
            f"{operation.store.origin} states no accuracy, and PROJ chooses operations by that. Give it in metres, "
            "as in --accuracy 0.05."
        )
    if (accuracy := operation.accuracy_m) is None:
        raise InputError(
            f"{operation.name} is unchecked, and PROJ chooses operations by their accuracy. Fit again with more "
            "marks, or give programs the pipeline: see `gridforge pipeline --help`."
        )
    require_true(operation)
    pairs = sorted([*pairs, *twin_pairs(operation, pairs)], key=lambda pair: pair.is_projected)
    registry = Registry.of_user()
    with registry.locked(), tempfile.TemporaryDirectory(prefix=TRIAL_PREFIX, dir=registry.home) as scratch:
        return _Install(
            operation=operation,
            name=name,
            accuracy=accuracy,
            pairs=pairs,
            crs=own.stand_in if own else None,
            registry=registry,
            scratch=Path(scratch),
        ).run(prefer=prefer, as_alternative=as_alternative)


def _coded_pairs(operation: Operation) -> list[Pair]:
    if CrsKind.LOCAL in (operation.source.kind, operation.target.kind) and not isinstance(operation.step, Chain):
        raise UncodedError("A site grid has no code by which PROJ could look it up.")
    return operation.step.registered_pairs()


def _remedy_for_no_code(operation: Operation) -> str:
    """It offers --code only where that would be taken."""
    printed = "programs a printed form, such as the pipeline or --for bound: see `gridforge pipeline --help`."
    try:
        own_crs(operation, operation.name, "MINE:1")
    except InputError:
        return f"Give {printed}"
    return f"Give it one, as in --code MINE:1, or give {printed}"


def _require_free(name: str, code: str, earlier: Sequence[Installed]) -> None:
    """A rebuilt bundle replaces its earlier self, which has both the name and the code."""
    for entry in earlier:
        if (entry.name == name) != (entry.crs is not None and entry.crs.code == code):
            taken, flag = (f"name {name}", "--name") if entry.name == name else (f"code {code}", "--code")
            raise InputError(
                f"The {taken} is in use for {entry.source} to {entry.target}. Give this bundle another with "
                f"{flag}, or first run `gridforge uninstall {entry.name}`."
            )


def _install_crs(operation: Operation, name: str, own: OwnCrs) -> Installation:
    require_true(operation)
    registry, code = Registry.of_user(), own.stand_in.code
    with registry.locked(), tempfile.TemporaryDirectory(prefix=TRIAL_PREFIX, dir=registry.home) as scratch:
        earlier = registry.read()
        _require_free(name, code, earlier)
        file = operation.grid_file()
        grid = "" if file is None else _copy_in(file, name, registry)
        entry = Installed(
            name=name,
            kind=operation.kind,
            source=operation.source.label,
            target=operation.target.label,
            accuracy_m=operation.accuracy_m,
            stated_accuracy_m=operation.accuracy_m,
            area_of_use=operation.area_of_use,
            origin=str(operation.store.origin),
            grid=grid,
            rows=(),
            crs=own.naming("" if file is None else file.name, grid),
        )
        entries, trial = [*(other for other in earlier if other.name != name), entry], Path(scratch, "trial.db")
        registry.write(entries, trial)
        # A CRS of positions alone can only come near a model in three dimensions.
        tolerance = max(TOLERANCE, operation.accuracy_m or 0) if operation.heights is Heights.JOINT else TOLERANCE
        points, worst, warnings = own.proven([*other_databases(registry), str(trial)], tolerance)
        registry.write(entries)
    if operation.heights is not Heights.CARRIED:
        warnings.append(f"{code} holds positions alone. For the model's heights, use its pipeline.")
    return Installation(entry, len(entries) == len(earlier), points, worst, tuple(warnings))


def _copy_in(origin: Path, entry: str, registry: Registry) -> str:
    """Copy a grid to where it will stay. Until the database names it, it is unused and is cleared away."""
    name = grid_name(entry, hashlib.sha256(f"{entry} {sha256(origin)}".encode()).hexdigest(), origin.suffix)
    copy = registry.grids / name
    if not copy.is_file() or sha256(copy) != sha256(origin):
        with replacing_file(copy) as partial:
            shutil.copyfile(origin, partial)
    return name


@dataclass(frozen=True)
class _Install:
    operation: Operation
    name: str
    accuracy: float
    pairs: list[Pair]
    registry: Registry
    scratch: Path
    crs: StandIn | None = None
    """A height datum's, under a code of the user's own."""

    def run(self, *, prefer: bool, as_alternative: bool) -> Installation:
        earlier = self.registry.read()
        others = [entry for entry in earlier if entry.name != self.name]
        if self.crs is not None:
            _require_free(self.name, self.crs.code, earlier)
        self._require_same_pair(earlier)
        with blaming(self.operation.store.origin):
            questions = questions_for(self.operation, self.pairs)
            own = len(questions)
            questions += neighbouring_questions(self.operation, self.pairs[0])
            entry = self._entry(self._place_grid(), self.accuracy)
        listed_pairs = len(self._datum_pairs)
        before = ask(
            questions, other_databases(self.registry), offers=own if prefer else listed_pairs, other_offers=listed_pairs
        )
        stated = _winning_accuracy(entry, self.accuracy, before, others) if prefer else self.accuracy
        entry = self._entry(entry.grid, stated)
        entry, after = self._tried(entry, others, questions, before)
        verdicts = [Verdict(self.name, stated, *found) for found in zip(questions, before, after, strict=True)]
        if breakage := _breakage(verdicts):
            raise CheckError(breakage)
        twins = [verdict for verdict in verdicts if verdict.question.twins]
        verdicts = [verdict for verdict in verdicts[:own] if not verdict.question.twins]
        for verdict in verdicts:
            verdict.require_right()
            if verdict.share < 0.5 and not as_alternative:
                raise CheckError(_passed_over_message(verdict, entry, prefer=prefer))
        self.registry.write([*others, entry])
        points = round(verdicts[0].share * questions[0].inside.sum())
        worst = max(verdict.worst for verdict in verdicts)
        warnings = _warnings(entry, [*verdicts[: listed_pairs - len(twins)], verdicts[-1], *twins], others)
        warnings += self._limits_of_use()
        return Installation(entry, len(others) < len(earlier), points, worst, tuple(dict.fromkeys(warnings)))

    def _limits_of_use(self) -> list[str]:
        step = self.operation.step
        use = _motion_warning(self.pairs[0], step.reference_epoch) if isinstance(step, Motion) else step.epoch_warning
        warnings = [warning for warning in (step.raster_fault, use, _box_warning(self.operation, self.name)) if warning]
        if self.operation.heights is Heights.JOINT and not any(pair.is_spatial for pair in self.pairs):
            warnings.append(
                "One of these datums has no 3D CRS, so PROJ will move positions and leave heights as they are. "
                "For the model's heights, use its pipeline."
            )
        return warnings

    @property
    def _datum_pairs(self) -> list[Pair]:
        return [pair for pair in self.pairs if not pair.is_projected]

    def _tried(
        self, entry: Installed, others: Sequence[Installed], questions: Sequence[Question], before: Sequence[Answer]
    ) -> tuple[Installed, list[Answer]]:
        """The entry with the routes that it has to keep, and what PROJ does with it."""
        trial = self.scratch / "trial.db"

        def answers(candidate: Installed, asked: Sequence[Question], **listing: int) -> list[Answer]:
            self.registry.write([*others, candidate], trial)
            return ask(asked, [*other_databases(self.registry), str(trial)], **listing)

        # What another entry keeps would seem not to be hidden, yet would go when that one does.
        shared = [row for other in others for row in other.kept_rows if _serves(entry, row)]
        count = len(self._datum_pairs)
        after = answers(entry, questions, offers=count)
        hidden = hidden_routes(self._datum_pairs, before, after)
        kept = replace(entry, kept_rows=tuple(dict.fromkeys([*shared, *hidden])))
        after = answers(kept, questions) if hidden else after
        if _breakage(Verdict(self.name, 0, *found) for found in zip(questions, before, after, strict=True)):
            # Another PROJ may go indirectly where pyproj's does not. Asking it is slow, and so was left until now.
            listed_by_all = answers(entry, questions[:count], offers=count, other_offers=count)
            if (more := hidden_routes(self._datum_pairs, before, listed_by_all)) != hidden:
                kept = replace(entry, kept_rows=tuple(dict.fromkeys([*shared, *more])))
                after = answers(kept, questions)
        return kept, after

    def _require_same_pair(self, earlier: Sequence[Installed]) -> None:
        """A rebuilt bundle replaces its earlier self, but an unrelated one that shares its name does not."""
        codes = {self.pairs[0].source_code, self.pairs[0].target_code}
        for entry in earlier:
            if entry.name == self.name and not any({row.source, row.target} == codes for row in entry.rows):
                raise InputError(
                    f"The name {self.name} is in use for {entry.source} to {entry.target}. "
                    f"Give this bundle another with --name, or first run `gridforge uninstall {self.name}`."
                )

    def _place_grid(self) -> str:
        origin = self.operation.grid_file()
        if origin is None:
            origin = self.scratch / "fence.tif"
            write_grid(_fence(self.operation), origin)
        return _copy_in(origin, self.name, self.registry)

    def _entry(self, grid: str, accuracy: float) -> Installed:
        operation = self.operation
        title = operation_name(self.name, None if accuracy == self.accuracy else self.accuracy)
        return Installed(
            name=self.name,
            kind=operation.kind,
            source=operation.source.label,
            target=operation.target.label,
            accuracy_m=self.accuracy,
            stated_accuracy_m=accuracy,
            area_of_use=operation.area_of_use,
            origin=str(operation.store.origin),
            grid=grid,
            rows=tuple(own_row(operation, pair, grid, title, accuracy) for pair in self.pairs),
            stand_ins=stand_ins(self.pairs, own_code=self.crs.code if self.crs else None),
            crs=self.crs,
        )


def _breakage(verdicts: Iterable[Verdict]) -> str | None:
    return next((verdict.breakage for verdict in verdicts if verdict.breakage), None)


def _fence(operation: Operation) -> Grid:
    """Zero shifts over the area. PROJ would take a Helmert alone for a last resort anywhere on Earth."""
    kind, bounds = operation.step.grid_kind, operation.bounds
    assert kind is not None
    assert bounds is not None
    west, south, east, north = bounds
    nodes = 11
    lattice = Lattice(west, south, (east - west) / (nodes - 1), (north - south) / (nodes - 1), nodes, nodes)
    bands = value_bands(kind)
    zeros = Subgrid("fence", lattice, np.zeros((len(bands), nodes, nodes)))
    return Grid(kind, bands, (zeros,), operation.source.geographic)


def _box_warning(operation: Operation, name: str) -> str | None:
    """Heights need none: their grid has no data outside the extent, so PROJ goes on to its next operation."""
    extent = operation.extent
    if extent is None or operation.heights is Heights.ALONE:
        return None
    outside = 1 - extent.square_metres / Region.of_bounds(extent.bounds).square_metres
    if outside < 0.01:
        return None
    return (
        f"PROJ knows an area only as a box, so it also picks {name} in the {outside:.0%} of its box that lies outside "
        "its extent. The stated accuracy does not hold there."
    )


def _motion_warning(pair: Pair, epoch: float) -> str:
    code = pair.source_code
    return (
        "PROJ 9.4 and later pick a velocity grid between geographic or geocentric CRSs that both have an epoch, as "
        f"in `cs2cs --s_epoch YEAR --t_epoch {epoch_text(epoch)} {code} {code}`. Otherwise, and outside its area, "
        "points stay where they are. pyproj's from_crs takes no epochs, so give it the pipeline."
    )


def _serves(entry: Installed, row: Row) -> bool:
    """Whether a row is for one of the entry's pairs of CRSs, in either direction."""
    return any({own.source, own.target} == {row.source, row.target} for own in entry.rows)


def _competitors(entry: Installed, others: Sequence[Installed]) -> list[Installed]:
    return [
        other
        for other in others
        if any(_serves(entry, row) and overlap(row.extent, entry.rows[0].extent) for row in other.rows)
    ]


def _winning_accuracy(
    entry: Installed, accuracy: float, before: Sequence[Answer], others: Sequence[Installed]
) -> float:
    """The true accuracy if that wins; else nine tenths of the best competing one, even if its grid is not here."""
    offers = [offer for answer in before for offer in better_offers(answer, accuracy, entry.rows[0].extent)]
    stated = [offer.accuracy for offer in offers] + [other.stated_accuracy_m for other in _competitors(entry, others)]
    best = min((each or 0.0 for each in stated), default=math.inf)
    return accuracy if accuracy < best else float(f"{0.9 * best:.3g}")


def _passed_over_message(verdict: Verdict, entry: Installed, *, prefer: bool) -> str:
    advice = f"Add --prefer to put {entry.name} first, which tells PROJ a better accuracy than it has. "
    first = "" if prefer else advice
    return (
        f"From {verdict.question.label}, PROJ picks {listed(verdict.competitors, most=3)} rather than {entry.name} "
        f"({entry.stated_accuracy_m:g} m), over about {1 - verdict.share:.0%} of the area. Nothing was installed.\n"
        f"{first}Add --as-alternative to install it behind them, to be picked by name. Or leave PROJ's choice "
        "alone, and give programs the pipeline: see `gridforge pipeline --help`."
    )


def _warnings(entry: Installed, verdicts: Sequence[Verdict], others: Sequence[Installed]) -> list[str]:
    found = [warning for verdict in verdicts for warning in verdict.warnings()]
    if entry.stated_accuracy_m != entry.accuracy_m:
        found.append(
            f"To put it first, PROJ is told that {entry.name} is accurate to {entry.stated_accuracy_m:g} m, and "
            f"programs will report that. Its true accuracy is {entry.accuracy_m:g} m, as its name in PROJ says."
        )
    if absent := verdicts[0].competitors_without_grids(entry.rows[0].extent):
        names = listed(list(dict.fromkeys(with_accuracy(offer.name, offer.accuracy) for offer in absent)), most=3)
        found.append(
            f"A program that has the grids of {names}, or may download them, will pick that instead. "
            f"Install with --prefer to put {entry.name} first there too."
        )
    found += [
        f"Where their areas overlap, {entry.name} now goes before {other.name} ({other.stated_accuracy_m:g} m)."
        for other in _competitors(entry, others)
        if (other.stated_accuracy_m or 0) > (entry.stated_accuracy_m or 0)
    ]
    return found
