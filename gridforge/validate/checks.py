"""The result of a validation: a list of named checks, as text or JSON."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Self

_FINDINGS_SHOWN = 8


class Status(StrEnum):
    """How a check ended."""

    PASS = "pass"
    WARNING = "warning"
    """Worth knowing, and no reason to reject."""
    FAIL = "fail"


@dataclass(frozen=True, eq=False)
class Check:
    """The outcome of one named check."""

    name: str
    status: Status
    message: str
    """One finding a line."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Figures for programs, as plain finite numbers, text, lists and dicts. Lengths are in metres."""

    @classmethod
    def from_findings(
        cls, name: str, all_clear: str, faults: Sequence[str] = (), warnings: Sequence[str] = (), **details: Any
    ) -> Self:
        """Fail if there are faults, warn if there are only warnings, and otherwise pass with `all_clear`."""
        findings = [*faults, *warnings]
        if len(findings) > _FINDINGS_SHOWN:
            findings[_FINDINGS_SHOWN:] = [f"And {len(findings) - _FINDINGS_SHOWN:,} more."]
        status = Status.FAIL if faults else Status.WARNING if warnings else Status.PASS
        return cls(name, status, "\n".join(findings) or all_clear, details)


@dataclass(frozen=True, eq=False)
class Validation:
    """The outcome of validating a bundle or a grid. Index it by a check's name."""

    subject: str
    """What was checked."""
    checks: tuple[Check, ...]
    notes: tuple[str, ...] = ()
    """How the inputs were understood."""

    @property
    def passed(self) -> bool:
        """True if nothing failed. Warnings are allowed."""
        return not self.named(Status.FAIL)

    def named(self, status: Status) -> tuple[str, ...]:
        """The names of the checks that ended so."""
        return tuple(check.name for check in self.checks if check.status is status)

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def to_dict(self) -> dict[str, Any]:
        """As plain lists and dictionaries."""
        checks = [
            {"name": each.name, "status": each.status.value, "message": each.message, "details": dict(each.details)}
            for each in self.checks
        ]
        return {"subject": self.subject, "passed": self.passed, "checks": checks, "notes": list(self.notes)}

    def to_json(self) -> str:
        """As `gridforge validate --json` prints it."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def to_text(self) -> str:
        """As `gridforge validate` prints it."""
        width = max((len(check.name) for check in self.checks), default=0)
        lines = [self.subject, *self.notes, ""]
        for check in self.checks:
            label = f"{check.status.name[:4]}  {check.name:<{width}}  "
            lines.append(label + check.message.replace("\n", "\n" + " " * len(label)))
        warned = ", ".join(self.named(Status.WARNING))
        passed = f"Passed, with warnings: {warned}." if warned else "Passed."
        return "\n".join([*lines, "", passed if self.passed else f"Failed: {', '.join(self.named(Status.FAIL))}."])
