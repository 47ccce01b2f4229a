"""Site grids, which have no datum. `horizontal` fits one when either side is `local`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gridforge.models.kinds import Kind

if TYPE_CHECKING:
    from gridforge.models.model import Model


class Site(Kind):
    def models(self) -> tuple[type[Model], ...]:
        from gridforge.models.site.model import PlaneModel

        return (PlaneModel,)


KIND = Site()
