"""The job of an adjustment: from files to an output folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from gridforge._support.output import FilePath
from gridforge.errors import InputError
from gridforge.jobs.adjustment_folder import require_output_folder, write_adjustment
from gridforge.jobs.commands import ADJUST, commands
from gridforge.jobs.job import Job
from gridforge.jobs.recipe import read_recipe
from gridforge.network import Adjustment, NetworkSettings, adjust, read_network
from gridforge.network.collector import collector_paused


@dataclass(frozen=True, eq=False)
class NetworkJob(Job):
    """A whole adjustment, as a recipe or the command's flags describe it."""

    files: tuple[Path, ...]
    """Of stations and observations."""
    reading: Mapping[str, Any]
    """The keywords of `read_network`."""
    settings: NetworkSettings
    """How the network is adjusted."""
    out: Path | None
    """The folder that it writes, if any."""

    @classmethod
    def from_files(cls, files: Sequence[FilePath], **options: Any) -> Self:
        """Make the job that `gridforge adjust` runs.

        Parameters
        ----------
        files
            Files of stations and observations, and at most one recipe.
        **options
            Any of a recipe's keys. They override the recipe's values, unless they are None.

        Returns
        -------
        NetworkJob
            The job. `run` does it.
        """
        paths = [Path(file) for file in files]
        recipes = [path for path in paths if path.suffix.lower() == ".toml"]
        if len(recipes) > 1:
            raise InputError(f"{recipes[0]} and {recipes[1]} are both recipes. Give one.")
        values: dict[str, Any] = {}
        for recipe in recipes:
            values = {"name": recipe.stem} | read_recipe(recipe, only=ADJUST)[1]
        values |= {key: value for key, value in options.items() if value is not None}
        values["files"] = [*values.get("files", ()), *(path for path in paths if path not in recipes)]
        return cls.of(commands()[ADJUST], values)

    @classmethod
    def _from_settings(cls, command: str, *groups: Any) -> Self:
        given, settings, options = groups
        reading = {name: getattr(given, name) for name in given.keys() - {"files", "out"} if getattr(given, name)}
        return cls(given.files, reading | {"options": options}, settings, given.out)

    def run(self) -> Adjustment:
        """Read and adjust the network, and write the output folder if there is one.

        Returns
        -------
        Adjustment
            The results.
        """
        if self.out is not None:
            require_output_folder(self.out, self.files)
        with collector_paused():
            result = adjust(read_network(*self.files, **self.reading), self.settings)
            if self.out is not None:
                write_adjustment(result, self.out)
        return result
