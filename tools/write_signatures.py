"""Write gridforge/_signatures.pyi, from which editors learn the keywords that options' declarations give functions.

Run it after a change to an option: python tools/write_signatures.py
"""

import ast
import inspect
import re
import textwrap
from pathlib import Path

import gridforge

STUB = Path(gridforge.__file__).with_name("_signatures.pyi")
HEAD = """\
# Written by tools/write_signatures.py from the options' declarations. Do not edit it.
# ruff: noqa: I001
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


def imports(functions) -> str:
    """Each name in the annotations, from where the function's own module imports it."""
    homes = {"Any": "typing", "Mapping": "collections.abc", "Sequence": "collections.abc"}
    for module in dict.fromkeys(inspect.getmodule(function) for function in functions):
        for node in ast.walk(ast.parse(inspect.getsource(module))):
            if isinstance(node, ast.ImportFrom):
                homes |= {alias.name: node.module for alias in node.names}
            elif isinstance(node, ast.ClassDef):
                homes[node.name] = module.__name__
            elif isinstance(node, ast.AnnAssign) and node.col_offset == 0:
                homes[node.target.id] = module.__name__
            elif isinstance(node, ast.TypeAlias):
                homes[node.name.id] = module.__name__
    used = {word for function in functions for word in re.findall(r"\b[A-Z]\w+", str(inspect.signature(function)))}
    return "".join(sorted(f"from {homes[name]} import {name}\n" for name in used & homes.keys()))


def stub() -> str:
    public = (getattr(gridforge, name) for name in gridforge.__all__)
    functions = [each for each in public if inspect.isfunction(each) and hasattr(each, "__signature__")]
    return "\n".join([HEAD, imports(functions), *map(definition, functions)])


if __name__ == "__main__":
    STUB.write_text(stub(), encoding="utf-8", newline="\n")
