"""The grid files of a bundle, from one drawing."""

from dataclasses import dataclass, replace

from gridforge._support.toml_tables import nearest
from gridforge.errors import InputError
from gridforge.export.format import ExportFormat
from gridforge.export.formats import formats
from gridforge.grid import Grid
from gridforge.models.model import GriddedModel, Model
from gridforge.settings import ExportSettings

MAIN = "grid"
"""The role of the grid that the pipeline uses. `--format` calls it geotiff."""


@dataclass(frozen=True, eq=False)
class Product:
    format: ExportFormat
    file: str
    grid: Grid

    @property
    def role(self) -> str:
        return self.format.role

    def without_sigmas(self, model: GriddedModel) -> Product:
        """For an unchecked fit, whose uncertainty is not known."""
        grid, count = self.grid, len(model.components)
        if grid.bands[count:] != model.bands[count:]:
            return self
        subgrids = tuple(replace(part, values=part.values[:count]) for part in grid.subgrids)
        return replace(self, grid=replace(grid, bands=grid.bands[:count], subgrids=subgrids))


def further_formats(settings: ExportSettings) -> list[ExportFormat]:
    """Those that the settings ask for, beside the main grid."""
    known = {role: each for role, each in formats().items() if role != MAIN}
    for name in settings.format:
        if name not in (*known, "geotiff"):
            raise InputError(f"There is no format {name!r}. {nearest(name, [*known, 'geotiff'])}")
    return [each for each in known.values() if each.is_wanted(settings)]


def require_possible(settings: ExportSettings, model: type[Model], *, has_base: bool) -> None:
    """Refuse outputs that this class of model cannot have."""
    for each in further_formats(settings):
        if refusal := each.refusal(model, has_base=has_base):
            raise InputError(refusal)


def products(model: GriddedModel, drawn: Grid, name: str, settings: ExportSettings, *, main: bool) -> list[Product]:
    """With `main` false, the pipeline needs no grid, and only the further ones are made."""
    wanted = [each for each in further_formats(settings) if each.is_drawn]
    if main:
        wanted.insert(0, formats()[MAIN])
    return [Product(each, name + each.ending, each.grid(model, drawn)) for each in wanted]
