"""A job: a command with its options parsed, ready to run."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

from gridforge.jobs.commands import Command


class Job(ABC):
    @classmethod
    def of(cls, command: Command, options: Mapping[str, Any], place: str | None = None) -> Self:
        """From options as a user writes them. `place` names the recipe that gave them."""
        return cls._from_settings(command.name, *command.parse(options, place))

    @classmethod
    @abstractmethod
    def _from_settings(cls, command: str, *groups: Any) -> Self:
        """From an instance of each of the command's groups of options."""

    @abstractmethod
    def run(self) -> Any:
        """Do the job, write its folder, and return its result."""
