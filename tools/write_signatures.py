"""Write gridforge/_signatures.pyi, from which editors learn the keywords that options' declarations give functions.

Run it after a change to an option: python tools/write_signatures.py
"""

import inspect
import textwrap
from pathlib import Path

import gridforge

STUB = Path(gridforge.__file__).with_name("_signatures.pyi")
HEAD = """\
# Written by tools/write_signatures.py from the options' declarations. Do not edit it.

from collections.abc import Mapping, Sequence
from typing import Any

from gridforge._support.output import FilePath
from gridforge.bundle import Bundle
from gridforge.collocation import Covariance
from gridforge.geodesy.crs import CrsLike
from gridforge.grid import Grid
from gridforge.jobs.fits import Points
from gridforge.jobs.transforming import TransformedPoints
from gridforge.models.result import Fit
from gridforge.points.frames import TableLike
"""


def definition(function) -> str:
    signature, lines = inspect.signature(function), []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in lines:
            lines.append("*")
        lines.append(str(parameter).replace("'", '"'))
    parameters = "".join(f"    {line},\n" for line in lines)
    doc = textwrap.indent(f'"""{function.__doc__}\n"""', "    ")
    return f"def {function.__name__}(\n{parameters}) -> {signature.return_annotation}:\n{doc}\n"


def stub() -> str:
    public = (getattr(gridforge, name) for name in gridforge.__all__)
    return "\n".join([HEAD, *(definition(f) for f in public if inspect.isfunction(f) and hasattr(f, "__signature__"))])


if __name__ == "__main__":
    STUB.write_text(stub(), encoding="utf-8", newline="\n")
