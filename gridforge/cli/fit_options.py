"""Flags that `horizontal`, `vertical` and `sweep` share."""

from pathlib import Path
from typing import Annotated

from gridforge.cli.options import option, switch

Source = Annotated[str, option("--source", "CRS", "The source CRS: anything that pyproj takes.")]
Out = Annotated[Path, option("--out", "BUNDLE", "The folder to write.")]
Name = Annotated[str | None, option("--name", "NAME", "Of the grid and the operation. Default: the folder's name.")]
Bounds = Annotated[
    tuple[float, float, float, float] | None,
    option("--bounds", "W S E N", "In degrees. Default: the marks and a margin."),
]
Spacing = Annotated[
    str | None, option("--spacing", "ANGLE", "Such as 1min, 30sec or 0.05deg. Default: chosen to suit the model.")
]
Subgrids = Annotated[
    bool, switch("--subgrids/--no-subgrids", "Allow finer subgrids where marks are dense. Default: yes.")
]
AreaOfUse = Annotated[str | None, option("--area-of-use", "TEXT", "The area's name, for the metadata.")]
Copyright = Annotated[str | None, option("--copyright", "TEXT", "The owner and licence, for the metadata.")]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Draw the grid on this Dask cluster.")]

Covariance = Annotated[
    list[str] | None,
    option(
        "--covariance",
        "HOW",
        "reml (default), empirical, or given as 'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. "
        "A given one may repeat, once for each component.",
    ),
]
Kernel = Annotated[
    str | None, option("--kernel", "NAMES", "gaussian, exponential, markov, or a sum: markov+exponential.")
]
ClassWidth = Annotated[
    str | None, option("--class-width", "LENGTH", "Of the empirical distance classes, such as 25km.")
]
KeepAll = Annotated[bool, switch("--keep-all", "Warts and all: report outliers, but keep their weight.")]
Exclude = Annotated[list[str] | None, option("--exclude", "ID,...", "Leave these marks out. May repeat.")]
Check = Annotated[
    list[str] | None, option("--check", "ID,...", "Hold these marks out, and score the model on them. May repeat.")
]

HeightFiles = Annotated[
    list[str] | None,
    option("--target-points", "FILE", "Target heights, joined on id. Once for each point file; - for none."),
]
ExtraSigma = Annotated[
    list[str] | None, option("--extra-sigma", "METRES", "Added in quadrature. Once for each point file.")
]
Geoid = Annotated[Path | None, option("--geoid", "GRID", "The base geoid. Without one, h - H itself is fitted.")]
GeoidUnit = Annotated[
    str | None, option("--geoid-unit", "m|cm|mm|ft|us-ft", "The unit of its values, where the file does not say.")
]
VerticalCrs = Annotated[str, option("--target", "CRS", "The vertical CRS of the target heights.")]
Surface = Annotated[
    str | None,
    option(
        "--surface",
        "NAME",
        "none, bias, plane, poly2, poly3, poly4, similarity4, similarity5 or similarity8. Default: by "
        "cross-validation.",
    ),
]
ThreeSigma = Annotated[
    bool, switch("--three-sigma", "First leave out offsets over three standard deviations from the mean.")
]
SourceHeightUnit = Annotated[
    str | None, option("--source-height-unit", "m|ft|us-ft", "The file's unit, if it is not the CRS's.")
]
TargetHeightUnit = Annotated[str | None, option("--target-height-unit", "m|ft|us-ft", "The same for target heights.")]
