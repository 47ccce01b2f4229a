"""`horizontal`, `vertical`, `sweep` and `build`. Flags reach the library under their own names."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridforge
from gridforge.cli import fit_options as fitting
from gridforge.cli import options as shared
from gridforge.cli.console import note, printable, warn
from gridforge.cli.options import library_options, option, switch

if TYPE_CHECKING:
    from gridforge.bundle import Bundle

HeightPoints = Annotated[
    list[Path], typer.Argument(metavar="POINTS...", help="One or more files of marks with both heights.")
]


def register(app: typer.Typer) -> None:
    for command in (horizontal, vertical, sweep, build):
        app.command()(command)


def horizontal(
    points: Annotated[
        list[Path],
        typer.Argument(metavar="POINTS...", help="Common points; or a source file and a target file, joined on id."),
    ],
    source: fitting.Source,
    target: Annotated[
        str, option("--target", "CRS", "The target CRS. Either side may be `local`, a site grid in metres.")
    ],
    out: fitting.Out,
    name: fitting.Name = None,
    bounds: fitting.Bounds = None,
    spacing: fitting.Spacing = None,
    format: Annotated[
        list[str] | None,
        option("--format", "geotiff|ntv2|folded", "Further grids, with the Helmert folded in. May repeat."),
    ] = None,
    helmert: Annotated[
        str | None, option("--helmert", "3|4|6|7", "The number of parameters. Default: 6, or 7 in the geocentric form.")
    ] = None,
    form: Annotated[
        str | None, option("--form", "horizontal|geocentric", "Leave heights out (default), or fit in 3D.")
    ] = None,
    convention: Annotated[
        str | None, option("--convention", "NAME", "Of the rotations: position_vector (default) or coordinate_frame.")
    ] = None,
    matrix: Annotated[
        str | None, option("--matrix", "exact|small-angle", "Default: exact, or small-angle with --fixed.")
    ] = None,
    origin: Annotated[
        tuple[float, float] | None, option("--origin", "LON LAT", "The datum's origin, for --helmert 4.")
    ] = None,
    pivot: Annotated[
        str | None, option("--pivot", "centroid|X,Y,Z", "Use the Molodensky-Badekas form about this point.")
    ] = None,
    fixed: Annotated[
        str | None, option("--fixed", "X,Y,Z[,RX,RY,RZ,S]", "Hold published parameters: metres, arc-seconds, ppm.")
    ] = None,
    collocation: Annotated[
        bool, switch("--collocation/--no-collocation", "Without it: the Helmert alone, and no grid.")
    ] = True,
    covariance: fitting.Covariance = None,
    kernel: fitting.Kernel = None,
    class_width: fitting.ClassWidth = None,
    keep_all: fitting.KeepAll = False,
    exclude: fitting.Exclude = None,
    check: fitting.Check = None,
    subgrids: fitting.Subgrids = True,
    area_of_use: fitting.AreaOfUse = None,
    copyright: fitting.Copyright = None,
    scheduler: fitting.Scheduler = None,
    target_points: Annotated[
        Path | None, option("--target-points", "FILE", "Target coordinates, joined on id.")
    ] = None,
    column: shared.Column = None,
    columns: shared.Columns = None,
    packed_angles: shared.PackedAngles = False,
    west_positive: shared.WestPositive = False,
    x_axis: shared.XAxis = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    trust_coordinates: shared.TrustCoordinates = False,
) -> None:
    """Fit a datum transformation to common points.

    With no other flag it chooses the model, covariance, bounds and spacing, and says what it chose.

    \b
    Example:
      gridforge horizontal pipelines/victoria.csv --source EPSG:4326 --target EPSG:4202 --out victoria
    """
    options = library_options(locals())
    _show(gridforge.horizontal(**options), out)


def vertical(
    points: HeightPoints,
    source: fitting.Source,
    target: fitting.VerticalCrs,
    out: fitting.Out,
    geoid: fitting.Geoid = None,
    geoid_unit: fitting.GeoidUnit = None,
    name: fitting.Name = None,
    bounds: fitting.Bounds = None,
    spacing: fitting.Spacing = None,
    format: Annotated[list[str] | None, option("--format", "geotiff|gtx", "A further grid format. May repeat.")] = None,
    surface: fitting.Surface = None,
    collocation: Annotated[
        bool, switch("--collocation/--no-collocation", "Without it: the corrector surface alone.")
    ] = True,
    covariance: fitting.Covariance = None,
    kernel: fitting.Kernel = None,
    class_width: fitting.ClassWidth = None,
    sweep: Annotated[
        str | None, option("--sweep", "LENGTHS", "Use the best of these half-value lengths: 25km,50km,75km.")
    ] = None,
    keep_all: fitting.KeepAll = False,
    three_sigma: fitting.ThreeSigma = False,
    exclude: fitting.Exclude = None,
    check: fitting.Check = None,
    baselines: Annotated[
        bool | None, switch("--baselines/--no-baselines", "Run the relative test. Default: up to 20,000 marks.")
    ] = None,
    baseline_tolerance: Annotated[
        str | None, option("--baseline-tolerance", "K", "The k of k*sqrt(km). Default: 12mm.")
    ] = None,
    baseline_length: Annotated[
        str | None, option("--baseline-length", "LENGTH", "What counts as short. Default: 100km.")
    ] = None,
    corrector: Annotated[bool, switch("--corrector", "Also write the corrector surface alone.")] = False,
    deflections: Annotated[
        bool, switch("--deflections", "Also write the base geoid's deflections of the vertical.")
    ] = False,
    subgrids: fitting.Subgrids = True,
    area_of_use: fitting.AreaOfUse = None,
    copyright: fitting.Copyright = None,
    scheduler: fitting.Scheduler = None,
    target_points: fitting.HeightFiles = None,
    extra_sigma: fitting.ExtraSigma = None,
    source_height_unit: fitting.SourceHeightUnit = None,
    target_height_unit: fitting.TargetHeightUnit = None,
    column: shared.Column = None,
    columns: shared.Columns = None,
    packed_angles: shared.PackedAngles = False,
    west_positive: shared.WestPositive = False,
    x_axis: shared.XAxis = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    trust_coordinates: shared.TrustCoordinates = False,
) -> None:
    """Fit a hybrid geoid, or one height system to another.

    A geographic or projected --source has ellipsoidal heights; a compound one has those of its vertical CRS.

    \b
    Example:
      gridforge vertical pipelines/victoria-heights.csv --source EPSG:4979 --target EPSG:5711 \\
        --geoid grids/egm96-victoria.tif --out heights
    """
    options = library_options(locals())
    _show(gridforge.vertical(**options), out)


def sweep(
    points: HeightPoints,
    source: fitting.Source,
    target: fitting.VerticalCrs,
    lengths: Annotated[str, option("--lengths", "LENGTHS", "Half-value lengths, such as 25km,50km,75km.")],
    geoid: fitting.Geoid = None,
    geoid_unit: fitting.GeoidUnit = None,
    surface: fitting.Surface = None,
    kernel: Annotated[str | None, option("--kernel", "NAME", "gaussian (default), exponential or markov.")] = None,
    keep_all: fitting.KeepAll = False,
    three_sigma: fitting.ThreeSigma = False,
    exclude: fitting.Exclude = None,
    as_json: Annotated[bool, switch("--json", "Print JSON.")] = False,
    target_points: fitting.HeightFiles = None,
    extra_sigma: fitting.ExtraSigma = None,
    source_height_unit: fitting.SourceHeightUnit = None,
    target_height_unit: fitting.TargetHeightUnit = None,
    column: shared.Column = None,
    columns: shared.Columns = None,
    packed_angles: shared.PackedAngles = False,
    west_positive: shared.WestPositive = False,
    x_axis: shared.XAxis = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    trust_coordinates: shared.TrustCoordinates = False,
) -> None:
    """Compare correlation lengths for a vertical fit, with no grid.

    \b
    Example:
      gridforge sweep pipelines/victoria-heights.csv --source EPSG:4979 --target EPSG:5711 \\
        --geoid grids/egm96-victoria.tif --lengths 25km,50km,100km,200km
    """
    options = library_options(locals(), "as_json")
    from gridforge.report.summary import sweep_lines

    result = gridforge.sweep(**options)
    note(result["notes"])
    warn(result["warnings"])
    print(json.dumps(result, indent=2) if as_json else "\n".join(sweep_lines(result)))


def build(
    recipe: Annotated[Path, typer.Argument(metavar="RECIPE", help="A TOML file.")],
    out: Annotated[
        Path | None, option("--out", "BUNDLE", "Default: the recipe's `out`, else a folder named after it.")
    ] = None,
) -> None:
    """Run a recipe.

    \b
    Example:
      gridforge build pipelines/victoria.toml --out victoria
    """
    from gridforge.bundle import Bundle
    from gridforge.recipe import build_into

    result, folder = build_into(recipe, out)
    if isinstance(result, Bundle):
        _show(result, folder)
        return
    from gridforge.network import summary

    warn(result.warnings)
    print(printable("\n".join([*summary(result), f"Wrote {folder}"])))


def _show(bundle: "Bundle", folder: Path) -> None:
    from gridforge.report.summary import summary

    print(printable(f"{summary(bundle.report)}\nWrote {folder}: {', '.join(bundle.manifest.files)}"), flush=True)
    warn(bundle.report["warnings"])
