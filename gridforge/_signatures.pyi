# Written by tools/write_signatures.py from the options' declarations. Do not edit it.
# ruff: noqa: I001

from collections.abc import Mapping
from collections.abc import Sequence
from gridforge._support.output import FilePath
from gridforge.bundle import Bundle
from gridforge.collocation import Covariance
from gridforge.geodesy.crs import CrsLike
from gridforge.grid import Grid
from gridforge.jobs.comparing.differences import Comparison
from gridforge.jobs.fits import Points
from gridforge.jobs.moving.passage import TransformedFile
from gridforge.jobs.transforming import TransformedPoints
from gridforge.models.height.sections import SweepReport
from gridforge.models.result import Fit
from gridforge.points.readers.data_frames import DataFrame
from gridforge.points.readers.data_frames import TableLike
from typing import Any
from typing import TextIO

def compare(
    first: Bundle | FilePath,
    second: Bundle | FilePath,
    *,
    source: CrsLike | None = None,
    target: CrsLike | None = None,
    kind: str | None = None,
    unit: str | None = None,
    bounds: Sequence[float] | str | None = None,
    inverse: bool = False,
    epoch: float | str | None = None,
) -> Comparison:
    """Apply two transformations through PROJ all over the area that they share, as `gridforge compare` does.

    Parameters
    ----------
    first, second
        Each a bundle, its folder or zip, a grid of any format or a triangulation. Give the one in force first.
    source
        The CRS that a bare grid starts from. Default: the one that its file names.
    target
        The CRS that a bare grid leads to. For velocities, add an epoch: CRS@2020.
    kind
        What a bare grid holds, where its format does not say. One of horizontal, geoid, vertical, geocentric.
    unit
        Of a bare grid's stored heights: m, cm, mm, ft or us-ft.
    bounds
        West, south, east and north, in degrees. Default: all that the two share.
    inverse
        Apply the second the other way. Default: only if their CRSs say so.
    epoch
        The points' epoch, for a bundle that depends on time.

    Returns
    -------
    Comparison
        With the `differences` in metres, the `report` of their statistics, `summary()` and `write(folder)`.

    Raises
    ------
    InputError
        If they share no area, or one moves positions and the other only heights.

    Examples
    --------
    >>> import gridforge
    >>> comparison = gridforge.compare("grids/egm96-victoria.tif", "grids/victoria-heights.tif")
    >>> list(comparison.differences.values)
    ['height']
    """

def compose(
    bundles: Sequence[Bundle | FilePath],
    out: FilePath,
    *,
    source: CrsLike | None = None,
    target: CrsLike | None = None,
    kind: str | None = None,
    unit: str | None = None,
    invert: int | Sequence[int] = (),
    name: str | None = None,
    area_of_use: str | None = None,
) -> Bundle:
    """Join bundles into one whose pipeline applies them in turn, as `gridforge compose` does.

    Parameters
    ----------
    bundles
        Bundles, their folders or zips, or grids. Each must start on the datum, in the heights and at the epoch where
        the one before ends. Projections and units are converted in between.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    source
        The CRS that a bare grid starts from. Default: the one that its file names.
    target
        The CRS that a bare grid leads to. For velocities, add an epoch: CRS@2020.
    kind
        What a bare grid holds, where its format does not say. One of horizontal, geoid, vertical, geocentric.
    unit
        Of a bare grid's stored heights: m, cm, mm, ft or us-ft.
    invert
        Use the bundle with this number backwards. The first is 1.
    name
        Of the grids and the operation. Default: the folder's.
    area_of_use
        The area's name, for the metadata. Default: its bounds.

    Returns
    -------
    Bundle
        The bundle that was written. Its sigmas are those of its steps, in quadrature.

    Raises
    ------
    InputError
        If the steps do not meet, or have no area in common.
    CheckError
        If the joined pipeline does not give what the steps do.

    Examples
    --------
    >>> import gridforge
    >>> geoid = gridforge.vertical("pipelines/victoria-heights.csv", 4979, 5711, "geoid", spacing="30min")
    >>> shift = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "shift", collocation=False)
    >>> gridforge.compose([geoid, shift], "both").target.label
    'AGD66 + AHD height'
    """

def fit_horizontal(
    points: Points,
    source: CrsLike | None,
    target: CrsLike | None,
    *,
    bounds: Sequence[float] | str | None = None,
    extent: Any | None = None,
    fade: str | None = None,
    zones: Any | None = None,
    update: Bundle | FilePath | None = None,
    collocation: bool = True,
    covariance: str | Covariance | Sequence[str | Covariance] = "local",
    kernel: str | Sequence[str] | None = None,
    class_width: str | None = None,
    keep_all: bool = False,
    hold: bool = True,
    exclude: str | FilePath | Sequence[str | FilePath] = (),
    check: str | Sequence[str] = (),
    trust_coordinates: bool = False,
    helmert: int | None = None,
    form: str | None = None,
    convention: str | None = None,
    matrix: str | None = None,
    origin: Sequence[float] | str | None = None,
    pivot: Sequence[float] | str | None = None,
    fixed: Sequence[float] | Mapping[str, float] | str | None = None,
    rates: bool = False,
    epoch: float | str | None = None,
    velocity_unit: str | None = None,
    target_points: FilePath | Sequence[FilePath] = (),
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
) -> Fit:
    """Fit a datum transformation, and write nothing.

    Parameters
    ----------
    points, source, target
        As for `horizontal`.
    bounds
        West, south, east and north, in degrees. Default: the marks and a margin, and the source CRS's area if that is
        not much larger.
    extent
        Polygons within which it holds. Outside, heights get no result, and a distortion fades to the trend.
    fade
        The width over which the grid fades, outside the extent and round the marks of an update. Default: up to 20km
        for an extent, and from the marks' spacing for an update.
    zones
        Polygons that are each fitted to their own marks.
    update
        The version before. Its values are kept, except near marks that are new, changed or gone.
    collocation
        Model what the trend leaves. Without it, the trend stands alone.
    covariance
        How it is found: local (varying smoothly by place), reml or empirical (one for the whole area), or given as
        'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. A given one may repeat, once for each
        component. Default: local.
    kernel
        For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential.
        Default: chosen.
    class_width
        The width of the empirical distance classes, such as 25km. Default: from the marks' extent.
    keep_all
        Flag outliers, but keep their weight.
    hold
        Pass exactly through each mark whose sigma is 0. Without it, they are free.
    exclude
        Ids of marks to leave out, or a table of their ids and the reasons.
    check
        Ids of marks to hold out, and to score the model on.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    helmert
        The number of parameters. Default: 6, or 7 in the geocentric form.
    form
        Leave heights out, or fit in three dimensions. Default: horizontal, unless a side is geocentric. One of
        horizontal, geocentric.
    convention
        The sense of the rotations. Default: position_vector; fixed rotations must name theirs. One of
        position_vector, coordinate_frame.
    matrix
        The rotation matrix. Default: exact, or small_angle with `fixed`. One of exact, small_angle.
    origin
        The longitude and latitude of the datum's origin, in degrees, for helmert=4.
    pivot
        Use the Molodensky-Badekas form, about the marks' centroid or this X, Y and Z in metres.
    fixed
        Hold published parameters: x, y, z in metres, then any rx, ry, rz in arc-seconds and s in ppm.
    rates
        Fit the parameters' rates too, from velocities or from marks at several epochs. There is no grid.
    epoch
        With rates=True: that of the parameters, and of positions that state none. Default: the CRS's.
    velocity_unit
        The unit of velocities and their sigmas whose headings name none. Default: mm/yr. One of mm/yr, cm/yr, m/yr.
    target_points
        The target side, joined on id. Once for each point file; - for none.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.

    Returns
    -------
    Fit
        The model, its accuracy and the residuals. `write_bundle` exports it.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_horizontal("pipelines/victoria.csv", 4326, 4202, helmert=3, collocation=False)
    >>> [row["name"] for row in fit.details["trend"]["parameters"]]
    ['x', 'y', 'z']
    """

def fit_site(
    points: Points | None,
    source: CrsLike | None,
    target: CrsLike | None,
    *,
    bounds: Sequence[float] | str | None = None,
    collocation: bool = True,
    covariance: str | Covariance | Sequence[str | Covariance] = "local",
    kernel: str | Sequence[str] | None = None,
    class_width: str | None = None,
    keep_all: bool = False,
    hold: bool = True,
    exclude: str | FilePath | Sequence[str | FilePath] = (),
    check: str | Sequence[str] = (),
    trust_coordinates: bool = False,
    position: str | None = None,
    height: str | None = None,
    geoid: FilePath | Grid | None = None,
    geoid_unit: str | None = None,
    plane: str | None = None,
    handedness: str | None = None,
    position_only: str | Sequence[str] = (),
    height_only: str | Sequence[str] = (),
    origin: Sequence[float] | str | None = None,
    site_origin: Sequence[float] | str | None = None,
    bearing: float | str | None = None,
    scale: float | None = None,
    margin: str | None = None,
    target_points: FilePath | Sequence[FilePath] = (),
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
) -> Fit:
    """Calibrate a site grid, and write nothing.

    Parameters
    ----------
    points, source, target
        As for `site`.
    bounds
        West, south, east and north, in degrees. Default: the marks and a margin, and the source CRS's area if that is
        not much larger.
    collocation
        Model what the trend leaves. Without it, the trend stands alone.
    covariance
        How it is found: local (varying smoothly by place), reml or empirical (one for the whole area), or given as
        'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. A given one may repeat, once for each
        component. Default: local.
    kernel
        For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential.
        Default: chosen.
    class_width
        The width of the empirical distance classes, such as 25km. Default: from the marks' extent.
    keep_all
        Flag outliers, but keep their weight.
    hold
        Pass exactly through each mark whose sigma is 0. Without it, they are free.
    exclude
        Ids of marks to leave out, or a table of their ids and the reasons.
    check
        Ids of marks to hold out, and to score the model on.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    position
        The model for positions. Default: by cross-validation. One of shift, rigid, similarity, affine, rigid3d,
        similarity3d.
    height
        The model for heights. Default: by cross-validation. One of none, constant, slope, plane.
    geoid
        A geoid, under the side that has ellipsoidal heights.
    geoid_unit
        The unit of the geoid's values. Default: what its file says, or else metres. One of m, cm, mm, ft, us-ft.
    plane
        Fit in a plane true to the ground, or in the map's. Default: ground, unless map fits better. One of ground,
        map.
    handedness
        Left if the site's first coordinate lies anticlockwise of its second. Default: detected. One of right, left.
    position_only
        Ids of marks whose heights are not to be used.
    height_only
        Ids of marks that are to serve for height alone.
    origin
        In place of marks: a point of the site, in the other CRS.
    site_origin
        That point's site coordinates. Default: zeros.
    bearing
        Hold the site's north at this bearing: from grid north if the other CRS is projected, else true.
    scale
        Hold the scale: metres in the plane of the fit for each on the site.
    margin
        How far any triangulation reaches beyond the marks. Default: from their extent.
    target_points
        The target side, joined on id. Once for each point file; - for none.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.

    Returns
    -------
    Fit
        The model, its accuracy and the residuals, with those of the heights in `parts`. `write_bundle` exports it.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_site("pipelines/quarry.csv", "local", 7844)
    >>> fit.details["site"]["position"], fit.accuracy < 0.02
    ('similarity', True)
    """

def fit_velocity(
    points: TableLike,
    crs: CrsLike,
    *,
    bounds: Sequence[float] | str | None = None,
    extent: Any | None = None,
    fade: str | None = None,
    zones: Any | None = None,
    update: Bundle | FilePath | None = None,
    collocation: bool = True,
    covariance: str | Covariance | Sequence[str | Covariance] = "local",
    kernel: str | Sequence[str] | None = None,
    class_width: str | None = None,
    keep_all: bool = False,
    hold: bool = True,
    exclude: str | FilePath | Sequence[str | FilePath] = (),
    check: str | Sequence[str] = (),
    trust_coordinates: bool = False,
    epoch: float | str | None = None,
    up: bool = True,
    elastic: bool | None = None,
    velocity_unit: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
) -> Fit:
    """Fit a velocity model, and write nothing.

    Parameters
    ----------
    points, crs
        As for `velocity`.
    bounds
        West, south, east and north, in degrees. Default: the marks and a margin, and the source CRS's area if that is
        not much larger.
    extent
        Polygons within which it holds. Outside, heights get no result, and a distortion fades to the trend.
    fade
        The width over which the grid fades, outside the extent and round the marks of an update. Default: up to 20km
        for an extent, and from the marks' spacing for an update.
    zones
        Polygons that are each fitted to their own marks.
    update
        The version before. Its values are kept, except near marks that are new, changed or gone.
    collocation
        Model what the trend leaves. Without it, the trend stands alone.
    covariance
        How it is found: local (varying smoothly by place), reml or empirical (one for the whole area), or given as
        'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. A given one may repeat, once for each
        component. Default: local.
    kernel
        For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential.
        Default: chosen.
    class_width
        The width of the empirical distance classes, such as 25km. Default: from the marks' extent.
    keep_all
        Flag outliers, but keep their weight.
    hold
        Pass exactly through each mark whose sigma is 0. Without it, they are free.
    exclude
        Ids of marks to leave out, or a table of their ids and the reasons.
    check
        Ids of marks to hold out, and to score the model on.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    epoch
        The reference epoch, to which positions are taken. Default: the one after the CRS's @.
    up
        Model the vertical velocities too, if the stations have them.
    elastic
        Couple east and north as an elastic crust does. Default: as far as that predicts the stations better.
    velocity_unit
        The unit of velocities and their sigmas whose headings name none. Default: mm/yr. One of mm/yr, cm/yr, m/yr.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.

    Returns
    -------
    Fit
        The model, its accuracy and the residuals, as metres after ten years. `write_bundle` exports it.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_velocity("pipelines/fault-velocities.csv", 9000, epoch=2020, collocation=False)
    >>> [row["name"] for row in fit.details["trend"]["parameters"]]
    ['omega_x', 'omega_y', 'omega_z']
    """

def fit_vertical(
    points: Points,
    source: CrsLike | None,
    target: CrsLike,
    *,
    bounds: Sequence[float] | str | None = None,
    extent: Any | None = None,
    fade: str | None = None,
    zones: Any | None = None,
    update: Bundle | FilePath | None = None,
    collocation: bool = True,
    covariance: str | Covariance | Sequence[str | Covariance] = "local",
    kernel: str | Sequence[str] | None = None,
    class_width: str | None = None,
    keep_all: bool = False,
    hold: bool = True,
    exclude: str | FilePath | Sequence[str | FilePath] = (),
    check: str | Sequence[str] = (),
    trust_coordinates: bool = False,
    geoid: FilePath | Grid | None = None,
    geoid_unit: str | None = None,
    surface: str | None = None,
    three_sigma: bool = False,
    sweep: str | Sequence[str] = (),
    baselines: bool | None = None,
    baseline_tolerance: str = "12mm",
    baseline_length: str = "100km",
    target_points: FilePath | Sequence[FilePath] = (),
    extra_sigma: float | str | Sequence[float | str] = (),
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
) -> Fit:
    """Fit a hybrid geoid or a height offset, and write nothing.

    Parameters
    ----------
    points, source, target
        As for `vertical`.
    bounds
        West, south, east and north, in degrees. Default: the marks and a margin, and the source CRS's area if that is
        not much larger.
    extent
        Polygons within which it holds. Outside, heights get no result, and a distortion fades to the trend.
    fade
        The width over which the grid fades, outside the extent and round the marks of an update. Default: up to 20km
        for an extent, and from the marks' spacing for an update.
    zones
        Polygons that are each fitted to their own marks.
    update
        The version before. Its values are kept, except near marks that are new, changed or gone.
    collocation
        Model what the trend leaves. Without it, the trend stands alone.
    covariance
        How it is found: local (varying smoothly by place), reml or empirical (one for the whole area), or given as
        'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. A given one may repeat, once for each
        component. Default: local.
    kernel
        For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential.
        Default: chosen.
    class_width
        The width of the empirical distance classes, such as 25km. Default: from the marks' extent.
    keep_all
        Flag outliers, but keep their weight.
    hold
        Pass exactly through each mark whose sigma is 0. Without it, they are free.
    exclude
        Ids of marks to leave out, or a table of their ids and the reasons.
    check
        Ids of marks to hold out, and to score the model on.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    geoid
        The base geoid. Without one, h - H itself is fitted.
    geoid_unit
        The unit of the geoid's values. Default: what its file says, or else metres. One of m, cm, mm, ft, us-ft.
    surface
        The corrector surface. Default: chosen by cross-validation. One of none, bias, slope, plane, similarity4,
        similarity5, poly2, similarity8, poly3, poly4.
    three_sigma
        First leave out offsets over three standard deviations from the mean.
    sweep
        Use the best of these half-value lengths, such as 25km,50km,75km.
    baselines
        Run the relative test. Default: for up to 20,000 marks.
    baseline_tolerance
        The k of the relative test's k * sqrt(km). Default: 12mm.
    baseline_length
        The longest baseline that counts as short. Default: 100km.
    target_points
        The target side, joined on id. Once for each point file; - for none.
    extra_sigma
        Metres added to each sigma in quadrature. Once for each point file.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.

    Returns
    -------
    Fit
        The model, its accuracy and the residuals. `write_bundle` exports it.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_vertical("pipelines/victoria-heights.csv", 4979, 5711, geoid="grids/egm96-victoria.tif")
    >>> len(fit.marks), fit.accuracy < 1
    (16, True)
    """

def geoid(
    gravity: FilePath | DataFrame | None = None,
    *,
    model: FilePath,
    bounds: Any,
    out: FilePath,
    dem: FilePath | None = None,
    spacing: str = "1min",
    surface: str = "quasigeoid",
    marks: FilePath | DataFrame | None = None,
    source: CrsLike = "EPSG:4979",
    target: CrsLike = "local",
    model_degree: int | None = None,
    kernel: str = "feo",
    kernel_degree: int | None = None,
    cap: str | None = None,
    sweep_kernel: bool = False,
    terrain: str = "continuation",
    atmosphere: bool | None = None,
    w0: float | None = None,
    zero_degree: float | None = None,
    tide_system: str | None = None,
    name: str | None = None,
    area_of_use: str | None = None,
    copyright: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    trust_coordinates: bool = False,
) -> Bundle:
    """Make a gravimetric geoid or quasigeoid by remove-compute-restore, as `gridforge geoid` does.

    Parameters
    ----------
    gravity
        A table of stations with `lon, lat, height` and `gravity` or `anomaly`, or a raster of free-air anomalies, in
        mGal. With none, the global model is drawn alone.
    model
        The global model, as an ICGEM .gfc file.
    bounds
        West, south, east and north, in degrees. Gravity and the DEM should reach a cap beyond them.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    dem
        Heights above sea level. Default: no terrain.
    spacing
        Between nodes, such as 30sec or 0.02deg. Default: 1min.
    surface
        The quasigeoid gives normal heights, and the geoid orthometric. Default: quasigeoid. One of quasigeoid, geoid.
    marks
        Marks with GNSS and levelled heights, to score the result at.
    source
        The CRS of GNSS heights, stations and marks. Default: EPSG:4979.
    target
        The vertical CRS that the geoid leads to. Default: local.
    model_degree
        The degree at which the global model is cut. Default: its own.
    kernel
        Featherstone-Evans-Olliver, Wong-Gore, or Stokes's unmodified. Default: feo. One of feo, wong-gore, stokes.
    kernel_degree
        The degree to which the kernel is modified. Default: 100 at most.
    cap
        The radius of the integral. Default: 1deg, or more for a model below degree 270.
    sweep_kernel
        Try other degrees and caps at the marks.
    terrain
        The terrain term: Molodensky's, or terrain corrections. Default: continuation. One of continuation, faye,
        none.
    atmosphere
        Add the atmospheric correction. Default: to observed gravity, and not to anomalies.
    w0
        The geoid's potential, in m2/s2. Default: the IHRS's 62636853.4.
    zero_degree
        The whole zero-degree term. Default: from the model's GM and from W0.
    tide_system
        That of the result. Default: the global model's. One of tide-free, zero-tide, mean-tide.
    name
        The name of the grid and the operation. Default: the folder's.
    area_of_use
        The area's name, for the metadata. Default: its bounds.
    copyright
        The owner and licence, for the metadata.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    trust_coordinates
        Only warn of coordinates that look like an input error.

    Returns
    -------
    Bundle
        Its pipeline takes ellipsoidal heights h to H = h - N. `report["geoid"]` has the conventions and any scores.

    Raises
    ------
    InputError
        It names the file, the cause and the remedy.
    """

def horizontal(
    points: Points,
    source: CrsLike | None,
    target: CrsLike | None,
    out: FilePath,
    *,
    bounds: Sequence[float] | str | None = None,
    extent: Any | None = None,
    fade: str | None = None,
    zones: Any | None = None,
    update: Bundle | FilePath | None = None,
    collocation: bool = True,
    covariance: str | Covariance | Sequence[str | Covariance] = "local",
    kernel: str | Sequence[str] | None = None,
    class_width: str | None = None,
    keep_all: bool = False,
    hold: bool = True,
    exclude: str | FilePath | Sequence[str | FilePath] = (),
    check: str | Sequence[str] = (),
    trust_coordinates: bool = False,
    helmert: int | None = None,
    form: str | None = None,
    convention: str | None = None,
    matrix: str | None = None,
    origin: Sequence[float] | str | None = None,
    pivot: Sequence[float] | str | None = None,
    fixed: Sequence[float] | Mapping[str, float] | str | None = None,
    rates: bool = False,
    epoch: float | str | None = None,
    velocity_unit: str | None = None,
    name: str | None = None,
    spacing: str | None = None,
    format: str | Sequence[str] = (),
    subgrids: bool = True,
    area_of_use: str | None = None,
    copyright: str | None = None,
    scheduler: str | None = None,
    target_points: FilePath | Sequence[FilePath] = (),
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
) -> Bundle:
    """Fit a datum transformation, export it and check the export, as `gridforge horizontal` does.

    Parameters
    ----------
    points
        The common points: a file, a pandas or geopandas frame, or `CommonPoints`. Two files or frames are the source
        side and the target side, and are joined on id. Coordinates are in each CRS's own units.
    source, target
        The CRSs: anything that pyproj takes, or "local" for a site grid in metres. None stands for the CRS of a GIS
        layer's or a frame's geometry.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    bounds
        West, south, east and north, in degrees. Default: the marks and a margin, and the source CRS's area if that is
        not much larger.
    extent
        Polygons within which it holds. Outside, heights get no result, and a distortion fades to the trend.
    fade
        The width over which the grid fades, outside the extent and round the marks of an update. Default: up to 20km
        for an extent, and from the marks' spacing for an update.
    zones
        Polygons that are each fitted to their own marks.
    update
        The version before. Its values are kept, except near marks that are new, changed or gone.
    collocation
        Model what the trend leaves. Without it, the trend stands alone.
    covariance
        How it is found: local (varying smoothly by place), reml or empirical (one for the whole area), or given as
        'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. A given one may repeat, once for each
        component. Default: local.
    kernel
        For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential.
        Default: chosen.
    class_width
        The width of the empirical distance classes, such as 25km. Default: from the marks' extent.
    keep_all
        Flag outliers, but keep their weight.
    hold
        Pass exactly through each mark whose sigma is 0. Without it, they are free.
    exclude
        Ids of marks to leave out, or a table of their ids and the reasons.
    check
        Ids of marks to hold out, and to score the model on.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    helmert
        The number of parameters. Default: 6, or 7 in the geocentric form.
    form
        Leave heights out, or fit in three dimensions. Default: horizontal, unless a side is geocentric. One of
        horizontal, geocentric.
    convention
        The sense of the rotations. Default: position_vector; fixed rotations must name theirs. One of
        position_vector, coordinate_frame.
    matrix
        The rotation matrix. Default: exact, or small_angle with `fixed`. One of exact, small_angle.
    origin
        The longitude and latitude of the datum's origin, in degrees, for helmert=4.
    pivot
        Use the Molodensky-Badekas form, about the marks' centroid or this X, Y and Z in metres.
    fixed
        Hold published parameters: x, y, z in metres, then any rx, ry, rz in arc-seconds and s in ppm.
    rates
        Fit the parameters' rates too, from velocities or from marks at several epochs. There is no grid.
    epoch
        With rates=True: that of the parameters, and of positions that state none. Default: the CRS's.
    velocity_unit
        The unit of velocities and their sigmas whose headings name none. Default: mm/yr. One of mm/yr, cm/yr, m/yr.
    name
        The name of the grid and the operation. Default: the folder's.
    spacing
        Between nodes, such as 1min, 30sec or 0.05deg. Default: chosen to suit the model.
    format
        Files beside the GeoTIFF: ntv2 or folded for a datum; gtx, isg, byn or xyz for heights; tin for either. One of
        geotiff, ntv2, folded, gtx, isg, byn, xyz, tin.
    subgrids
        Allow finer subgrids where marks are dense.
    area_of_use
        The area's name, for the metadata. Default: its bounds.
    copyright
        The owner and licence, for the metadata.
    scheduler
        A Dask cluster for the patches and the grid. Default: this machine's cores.
    target_points
        The target side, joined on id. Once for each point file; - for none.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.

    Returns
    -------
    Bundle
        The bundle that was written. Its `report` holds the accuracy and any warnings.

    Raises
    ------
    InputError
        If the marks or an option cannot be used.
    CheckError
        If the export, run through pyproj, does not match the model.

    Examples
    --------
    >>> import gridforge
    >>> bundle = gridforge.horizontal("pipelines/victoria.csv", "EPSG:4326", "EPSG:4202", "victoria", format="ntv2")
    >>> bundle.transform([[145.0, -37.0]]).coordinates[0, :2].round(4).tolist()
    [144.9987, -37.0015]
    """

def merge(
    inside: Bundle | FilePath,
    outside: Bundle | FilePath,
    out: FilePath,
    *,
    source: CrsLike | None = None,
    target: CrsLike | None = None,
    kind: str | None = None,
    unit: str | None = None,
    extent: Any | None = None,
    fade: str | None = None,
    bounds: Sequence[float] | str | None = None,
    spacing: str | None = None,
    accuracy: float | str | None = None,
    name: str | None = None,
    area_of_use: str | None = None,
    copyright: str | None = None,
) -> Bundle:
    """Join two transformations along a border, with no step between them, as `gridforge merge` does.

    Parameters
    ----------
    inside, outside
        Bundles, their folders or zips, or grids, between the same two datums. The first keeps its values within the
        polygons of `extent`, which must be given. The second keeps its own beyond the fade.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    source
        The CRS that a bare grid starts from. Default: the one that its file names.
    target
        The CRS that a bare grid leads to. For velocities, add an epoch: CRS@2020.
    kind
        What a bare grid holds, where its format does not say. One of horizontal, geoid, vertical, geocentric.
    unit
        Of a bare grid's stored heights: m, cm, mm, ft or us-ft.
    extent
        The polygons.
    fade
        The width, outside the polygons, over which one passes into the other. Default: up to 20km.
    bounds
        West, south, east and north, in degrees. Default: those of OUTSIDE and the polygons.
    spacing
        One spacing for all, such as 1min. Default: nodes wherever either has its own.
    accuracy
        The accuracy of a grid that states none.
    name
        The name of the grid and the operation. Default: the folder's.
    area_of_use
        The area's name, for the metadata. Default: its bounds.
    copyright
        The owner and licence, for the metadata.

    Returns
    -------
    Bundle
        The bundle that was written. Its report has the disagreement along the seam, and the strain of closing it.

    Raises
    ------
    InputError
        If the two do not do the same job, or share no place on the border.
    CheckError
        If the merged grid, run through pyproj, does not give each one's results on its own side.

    Examples
    --------
    >>> import gridforge
    >>> geoid = gridforge.vertical("pipelines/victoria-heights.csv", 4979, 5711, "geoid", spacing="30min")
    >>> town = {"type": "Polygon", "coordinates": [[[144, -38], [146, -38], [145, -36], [144, -38]]]}
    >>> gridforge.merge(geoid, "grids/egm96-victoria.tif", "both", extent=town, target=5711).report["inside"]["name"]
    'geoid'
    """

def site(
    points: Points | None,
    source: CrsLike | None,
    target: CrsLike | None,
    out: FilePath,
    *,
    bounds: Sequence[float] | str | None = None,
    collocation: bool = True,
    covariance: str | Covariance | Sequence[str | Covariance] = "local",
    kernel: str | Sequence[str] | None = None,
    class_width: str | None = None,
    keep_all: bool = False,
    hold: bool = True,
    exclude: str | FilePath | Sequence[str | FilePath] = (),
    check: str | Sequence[str] = (),
    trust_coordinates: bool = False,
    position: str | None = None,
    height: str | None = None,
    geoid: FilePath | Grid | None = None,
    geoid_unit: str | None = None,
    plane: str | None = None,
    handedness: str | None = None,
    position_only: str | Sequence[str] = (),
    height_only: str | Sequence[str] = (),
    origin: Sequence[float] | str | None = None,
    site_origin: Sequence[float] | str | None = None,
    bearing: float | str | None = None,
    scale: float | None = None,
    margin: str | None = None,
    name: str | None = None,
    spacing: str | None = None,
    format: str | Sequence[str] = (),
    subgrids: bool = True,
    area_of_use: str | None = None,
    copyright: str | None = None,
    scheduler: str | None = None,
    target_points: FilePath | Sequence[FilePath] = (),
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
) -> Bundle:
    """Calibrate a site grid in position and height, export it and check the export, as `gridforge site` does.

    Parameters
    ----------
    points
        The marks: a file, a pandas or geopandas frame, two of those that are joined on id, or `CommonPoints`.
        None if `origin` and `bearing` stand in for them.
    source, target
        The CRSs. The site's side is "local", or has a unit as in "local:ft".
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    bounds
        West, south, east and north, in degrees. Default: the marks and a margin, and the source CRS's area if that is
        not much larger.
    collocation
        Model what the trend leaves. Without it, the trend stands alone.
    covariance
        How it is found: local (varying smoothly by place), reml or empirical (one for the whole area), or given as
        'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. A given one may repeat, once for each
        component. Default: local.
    kernel
        For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential.
        Default: chosen.
    class_width
        The width of the empirical distance classes, such as 25km. Default: from the marks' extent.
    keep_all
        Flag outliers, but keep their weight.
    hold
        Pass exactly through each mark whose sigma is 0. Without it, they are free.
    exclude
        Ids of marks to leave out, or a table of their ids and the reasons.
    check
        Ids of marks to hold out, and to score the model on.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    position
        The model for positions. Default: by cross-validation. One of shift, rigid, similarity, affine, rigid3d,
        similarity3d.
    height
        The model for heights. Default: by cross-validation. One of none, constant, slope, plane.
    geoid
        A geoid, under the side that has ellipsoidal heights.
    geoid_unit
        The unit of the geoid's values. Default: what its file says, or else metres. One of m, cm, mm, ft, us-ft.
    plane
        Fit in a plane true to the ground, or in the map's. Default: ground, unless map fits better. One of ground,
        map.
    handedness
        Left if the site's first coordinate lies anticlockwise of its second. Default: detected. One of right, left.
    position_only
        Ids of marks whose heights are not to be used.
    height_only
        Ids of marks that are to serve for height alone.
    origin
        In place of marks: a point of the site, in the other CRS.
    site_origin
        That point's site coordinates. Default: zeros.
    bearing
        Hold the site's north at this bearing: from grid north if the other CRS is projected, else true.
    scale
        Hold the scale: metres in the plane of the fit for each on the site.
    margin
        How far any triangulation reaches beyond the marks. Default: from their extent.
    name
        The name of the grid and the operation. Default: the folder's.
    spacing
        Between nodes, such as 1min, 30sec or 0.05deg. Default: chosen to suit the model.
    format
        Files beside the GeoTIFF: ntv2 or folded for a datum; gtx, isg, byn or xyz for heights; tin for either. One of
        geotiff, ntv2, folded, gtx, isg, byn, xyz, tin.
    subgrids
        Allow finer subgrids where marks are dense.
    area_of_use
        The area's name, for the metadata. Default: its bounds.
    copyright
        The owner and licence, for the metadata.
    scheduler
        A Dask cluster for the patches and the grid. Default: this machine's cores.
    target_points
        The target side, joined on id. Once for each point file; - for none.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.

    Returns
    -------
    Bundle
        The bundle that was written. Its `report` has the scale, rotation and origin under `site`.

    Raises
    ------
    InputError
        If the marks or an option cannot be used.
    CheckError
        If the export, run through pyproj, does not match the model.

    Examples
    --------
    >>> import gridforge
    >>> tower = gridforge.site(None, "local:mm", 7855, "tower", origin=(320500, 5813200, 31.5), bearing=90)
    >>> tower.transform([[0, 10_000, 3000]]).coordinates.round(2).tolist()
    [[320510.0, 5813200.0, 34.5]]
    """

def sweep(
    points: Points,
    source: CrsLike | None,
    target: CrsLike,
    lengths: str | Sequence[str],
    *,
    geoid: FilePath | Grid | None = None,
    geoid_unit: str | None = None,
    surface: str | None = None,
    kernel: str | Sequence[str] | None = None,
    keep_all: bool = False,
    three_sigma: bool = False,
    exclude: str | FilePath | Sequence[str | FilePath] = (),
    target_points: FilePath | Sequence[FilePath] = (),
    extra_sigma: float | str | Sequence[float | str] = (),
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
    trust_coordinates: bool = False,
) -> SweepReport:
    """Compare correlation lengths for a vertical fit, with no grid, as `gridforge sweep` does.

    Parameters
    ----------
    points, source, target
        As for `vertical`.
    lengths
        Half-value lengths, each with its unit, such as "25km".
    geoid
        The base geoid. Without one, h - H itself is fitted.
    geoid_unit
        The unit of the geoid's values. Default: what its file says, or else metres. One of m, cm, mm, ft, us-ft.
    surface
        The corrector surface. Default: chosen by cross-validation. One of none, bias, slope, plane, similarity4,
        similarity5, poly2, similarity8, poly3, poly4.
    kernel
        For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential.
        Default: chosen.
    keep_all
        Flag outliers, but keep their weight.
    three_sigma
        First leave out offsets over three standard deviations from the mean.
    exclude
        Ids of marks to leave out, or a table of their ids and the reasons.
    target_points
        The target side, joined on id. Once for each point file; - for none.
    extra_sigma
        Metres added to each sigma in quadrature. Once for each point file.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.
    trust_coordinates
        Only warn of coordinates that look like an input error.

    Returns
    -------
    SweepReport
        The report's `sweep` section, with the leave-one-out RMS in metres for each length, and `notes` and `warnings`.

    Examples
    --------
    >>> import gridforge
    >>> result = gridforge.sweep("pipelines/victoria-heights.csv", 4979, 5711, ["50km", "200km"])
    >>> [row["half_length_m"] for row in result["lengths"]]
    [50000.0, 200000.0]
    """

def transform(
    bundle: Bundle | FilePath,
    points: TableLike,
    *,
    inverse: bool = False,
    from_crs: CrsLike | None = None,
    epoch: float | str | None = None,
    source: CrsLike | None = None,
    target: CrsLike | None = None,
    kind: str | None = None,
    unit: str | None = None,
    to: CrsLike | None = None,
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    trust_coordinates: bool = False,
    keep_columns: bool = False,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
) -> TransformedPoints:
    """Send a table of points through a bundle, as `gridforge transform` does. For arrays, use `Bundle.transform`.

    Parameters
    ----------
    bundle
        A bundle, its folder or zip, or a grid.
    points
        A file, or a pandas or geopandas frame: `id, lon, lat, height`, or one side of any table of marks.
    inverse
        Go from the target CRS back to the source.
    from_crs
        The CRS that the input is really in, whatever it says: any on the datum where the bundle starts.
    epoch
        The points' epoch in the source CRS, as a decimal year or a date, where no column gives it.
    source
        The CRS that a bare grid starts from. Default: the one that its file names.
    target
        The CRS that a bare grid leads to. For velocities, add an epoch: CRS@2020.
    kind
        What a bare grid holds, where its format does not say. One of horizontal, geoid, vertical, geocentric.
    unit
        Of a bare grid's stored heights: m, cm, mm, ft or us-ft.
    to
        The result's CRS, if not the bundle's own: another projection on the same datum.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    keep_columns
        Carry the table's other columns through, after the new ones.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.

    Returns
    -------
    TransformedPoints
        With the `result`, `notes` on how the table was read, `warnings`, `write_csv` and `write_layer`.

    Examples
    --------
    >>> import gridforge
    >>> bundle = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "helmert", collocation=False)
    >>> moved = gridforge.transform(bundle, "pipelines/victoria-check.csv")
    >>> moved.result.coordinates.shape
    (11, 3)
    >>> moved.write_csv("agd66.csv")
    """

def transform_file(
    bundle: Bundle | FilePath,
    file: FilePath,
    out: FilePath | TextIO,
    *,
    inverse: bool = False,
    from_crs: CrsLike | None = None,
    epoch: float | str | None = None,
    source: CrsLike | None = None,
    target: CrsLike | None = None,
    kind: str | None = None,
    unit: str | None = None,
    to: CrsLike | None = None,
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    trust_coordinates: bool = False,
    resampling: str | None = None,
    heights: bool = False,
    layer: str | None = None,
    encoding: str | None = None,
    keep_columns: bool = False,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> TransformedFile:
    """Move a table, a vector file or a raster through a bundle and write it, as `gridforge transform` does.

    Parameters
    ----------
    bundle
        A bundle, its folder or zip, or a grid.
    file
        A table of points. Or a GeoPackage, Shapefile, GeoJSON, FlatGeobuf, KML or GPX file, or a GeoTIFF or other
        raster, which may be in any CRS on the datum that the bundle starts from.
    out
        A .gpkg, .geojson, .shp or .fgb file, or for a raster a .tif. It keeps the attributes or bands. Any other
        file, or an open stream, gets the points and their sigmas as CSV.
    inverse
        Go from the target CRS back to the source.
    from_crs
        The CRS that the input is really in, whatever it says: any on the datum where the bundle starts.
    epoch
        The points' epoch in the source CRS, as a decimal year or a date, where no column gives it.
    source
        The CRS that a bare grid starts from. Default: the one that its file names.
    target
        The CRS that a bare grid leads to. For velocities, add an epoch: CRS@2020.
    kind
        What a bare grid holds, where its format does not say. One of horizontal, geoid, vertical, geocentric.
    unit
        Of a bare grid's stored heights: m, cm, mm, ft or us-ft.
    to
        The result's CRS, if not the bundle's own: another projection on the same datum.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    resampling
        How a raster is read between its pixels. Default: nearest. One of nearest, bilinear, cubic.
    heights
        A raster's values are heights, to change as it is moved.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    keep_columns
        Carry the table's other columns through, after the new ones.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    sheet
        A workbook's sheet, by name or number. Default: the first table.

    Returns
    -------
    TransformedFile
        With `notes`, `warnings`, and `is_complete`, which is false if anything lay outside the grid.

    Raises
    ------
    InputError
        If the file cannot be read, or is on another datum. An earlier `out` is then left as it was. For a point cloud
        or a drawing, the message ends with the command by which PDAL or ogr2ogr moves it.
    """

def velocity(
    points: TableLike,
    crs: CrsLike,
    out: FilePath,
    *,
    bounds: Sequence[float] | str | None = None,
    extent: Any | None = None,
    fade: str | None = None,
    zones: Any | None = None,
    update: Bundle | FilePath | None = None,
    collocation: bool = True,
    covariance: str | Covariance | Sequence[str | Covariance] = "local",
    kernel: str | Sequence[str] | None = None,
    class_width: str | None = None,
    keep_all: bool = False,
    hold: bool = True,
    exclude: str | FilePath | Sequence[str | FilePath] = (),
    check: str | Sequence[str] = (),
    trust_coordinates: bool = False,
    epoch: float | str | None = None,
    up: bool = True,
    elastic: bool | None = None,
    velocity_unit: str | None = None,
    name: str | None = None,
    spacing: str | None = None,
    format: str | Sequence[str] = (),
    subgrids: bool = True,
    area_of_use: str | None = None,
    copyright: str | None = None,
    scheduler: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
) -> Bundle:
    """Fit a velocity model, export it and check the export, as `gridforge velocity` does.

    Parameters
    ----------
    points
        Stations with velocities in mm/yr: a table, a pandas or geopandas frame, or a GMT, GLOBK, MIDAS or SSC file.
    crs
        The CRS of the positions, whose frame is that of the velocities. It may end with the reference epoch, as in
        "EPSG:9000@2020.0".
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    bounds
        West, south, east and north, in degrees. Default: the marks and a margin, and the source CRS's area if that is
        not much larger.
    extent
        Polygons within which it holds. Outside, heights get no result, and a distortion fades to the trend.
    fade
        The width over which the grid fades, outside the extent and round the marks of an update. Default: up to 20km
        for an extent, and from the marks' spacing for an update.
    zones
        Polygons that are each fitted to their own marks.
    update
        The version before. Its values are kept, except near marks that are new, changed or gone.
    collocation
        Model what the trend leaves. Without it, the trend stands alone.
    covariance
        How it is found: local (varying smoothly by place), reml or empirical (one for the whole area), or given as
        'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. A given one may repeat, once for each
        component. Default: local.
    kernel
        For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential.
        Default: chosen.
    class_width
        The width of the empirical distance classes, such as 25km. Default: from the marks' extent.
    keep_all
        Flag outliers, but keep their weight.
    hold
        Pass exactly through each mark whose sigma is 0. Without it, they are free.
    exclude
        Ids of marks to leave out, or a table of their ids and the reasons.
    check
        Ids of marks to hold out, and to score the model on.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    epoch
        The reference epoch, to which positions are taken. Default: the one after the CRS's @.
    up
        Model the vertical velocities too, if the stations have them.
    elastic
        Couple east and north as an elastic crust does. Default: as far as that predicts the stations better.
    velocity_unit
        The unit of velocities and their sigmas whose headings name none. Default: mm/yr. One of mm/yr, cm/yr, m/yr.
    name
        The name of the grid and the operation. Default: the folder's.
    spacing
        Between nodes, such as 1min, 30sec or 0.05deg. Default: chosen to suit the model.
    format
        Files beside the GeoTIFF: ntv2 or folded for a datum; gtx, isg, byn or xyz for heights; tin for either. One of
        geotiff, ntv2, folded, gtx, isg, byn, xyz, tin.
    subgrids
        Allow finer subgrids where marks are dense.
    area_of_use
        The area's name, for the metadata. Default: its bounds.
    copyright
        The owner and licence, for the metadata.
    scheduler
        A Dask cluster for the patches and the grid. Default: this machine's cores.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.

    Returns
    -------
    Bundle
        The bundle that was written. It takes positions at any epoch to the reference epoch.

    Raises
    ------
    InputError
        If the stations or an option cannot be used.
    CheckError
        If the export, run through pyproj, does not match the model.

    Examples
    --------
    >>> import gridforge
    >>> plate = gridforge.velocity("pipelines/fault-velocities.csv", "EPSG:9000@2020.0", "plate", collocation=False)
    >>> plate.transform([[171.3, -43.2]], epoch=2030.0).coordinates[0, :2].round(6).tolist()
    [171.300003, -43.200003]
    """

def vertical(
    points: Points,
    source: CrsLike | None,
    target: CrsLike,
    out: FilePath,
    *,
    bounds: Sequence[float] | str | None = None,
    extent: Any | None = None,
    fade: str | None = None,
    zones: Any | None = None,
    update: Bundle | FilePath | None = None,
    collocation: bool = True,
    covariance: str | Covariance | Sequence[str | Covariance] = "local",
    kernel: str | Sequence[str] | None = None,
    class_width: str | None = None,
    keep_all: bool = False,
    hold: bool = True,
    exclude: str | FilePath | Sequence[str | FilePath] = (),
    check: str | Sequence[str] = (),
    trust_coordinates: bool = False,
    geoid: FilePath | Grid | None = None,
    geoid_unit: str | None = None,
    surface: str | None = None,
    three_sigma: bool = False,
    sweep: str | Sequence[str] = (),
    baselines: bool | None = None,
    baseline_tolerance: str = "12mm",
    baseline_length: str = "100km",
    name: str | None = None,
    spacing: str | None = None,
    format: str | Sequence[str] = (),
    subgrids: bool = True,
    corrector: bool = False,
    deflections: bool = False,
    area_of_use: str | None = None,
    copyright: str | None = None,
    scheduler: str | None = None,
    target_points: FilePath | Sequence[FilePath] = (),
    extra_sigma: float | str | Sequence[float | str] = (),
    source_height_unit: str | None = None,
    target_height_unit: str | None = None,
    columns: Mapping[str, str | int] | Sequence[str] | str | None = None,
    packed_angles: bool = False,
    west_positive: bool = False,
    x_axis: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    join_by_row: bool = False,
) -> Bundle:
    """Fit a hybrid geoid or a height offset, export it and check the export, as `gridforge vertical` does.

    Parameters
    ----------
    points
        Marks with a position and both heights: a file, a pandas or geopandas frame, several of those, or
        `HeightPoints`. Positions are in the source CRS, and heights in each CRS's own unit.
    source
        A geographic or projected CRS, for ellipsoidal heights, or a compound CRS, for heights in its vertical CRS.
    target
        The vertical CRS of the target heights, or "local" for a site's own datum.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    bounds
        West, south, east and north, in degrees. Default: the marks and a margin, and the source CRS's area if that is
        not much larger.
    extent
        Polygons within which it holds. Outside, heights get no result, and a distortion fades to the trend.
    fade
        The width over which the grid fades, outside the extent and round the marks of an update. Default: up to 20km
        for an extent, and from the marks' spacing for an update.
    zones
        Polygons that are each fitted to their own marks.
    update
        The version before. Its values are kept, except near marks that are new, changed or gone.
    collocation
        Model what the trend leaves. Without it, the trend stands alone.
    covariance
        How it is found: local (varying smoothly by place), reml or empirical (one for the whole area), or given as
        'gaussian(sigma=0.5m, half_length=75km) + noise(sigma=0.02m)'. A given one may repeat, once for each
        component. Default: local.
    kernel
        For one covariance over the whole area: gaussian, exponential, markov, or a sum such as markov+exponential.
        Default: chosen.
    class_width
        The width of the empirical distance classes, such as 25km. Default: from the marks' extent.
    keep_all
        Flag outliers, but keep their weight.
    hold
        Pass exactly through each mark whose sigma is 0. Without it, they are free.
    exclude
        Ids of marks to leave out, or a table of their ids and the reasons.
    check
        Ids of marks to hold out, and to score the model on.
    trust_coordinates
        Only warn of coordinates that look like an input error.
    geoid
        The base geoid. Without one, h - H itself is fitted.
    geoid_unit
        The unit of the geoid's values. Default: what its file says, or else metres. One of m, cm, mm, ft, us-ft.
    surface
        The corrector surface. Default: chosen by cross-validation. One of none, bias, slope, plane, similarity4,
        similarity5, poly2, similarity8, poly3, poly4.
    three_sigma
        First leave out offsets over three standard deviations from the mean.
    sweep
        Use the best of these half-value lengths, such as 25km,50km,75km.
    baselines
        Run the relative test. Default: for up to 20,000 marks.
    baseline_tolerance
        The k of the relative test's k * sqrt(km). Default: 12mm.
    baseline_length
        The longest baseline that counts as short. Default: 100km.
    name
        The name of the grid and the operation. Default: the folder's.
    spacing
        Between nodes, such as 1min, 30sec or 0.05deg. Default: chosen to suit the model.
    format
        Files beside the GeoTIFF: ntv2 or folded for a datum; gtx, isg, byn or xyz for heights; tin for either. One of
        geotiff, ntv2, folded, gtx, isg, byn, xyz, tin.
    subgrids
        Allow finer subgrids where marks are dense.
    corrector
        Also write the corrector surface alone.
    deflections
        Also write the base geoid's deflections of the vertical.
    area_of_use
        The area's name, for the metadata. Default: its bounds.
    copyright
        The owner and licence, for the metadata.
    scheduler
        A Dask cluster for the patches and the grid. Default: this machine's cores.
    target_points
        The target side, joined on id. Once for each point file; - for none.
    extra_sigma
        Metres added to each sigma in quadrature. Once for each point file.
    source_height_unit
        The unit of the source heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    target_height_unit
        The unit of the target heights. Default: the file's, or else the CRS's. One of m, cm, mm, ft, us-ft.
    columns
        Which column holds what: each of our names with its heading or number, or our names in the table's order.
    packed_angles
        Plain numbers in angle columns are DDD.MMSS.
    west_positive
        Longitudes with no hemisphere letter count westward.
    x_axis
        What columns headed X hold. Default: the evidence decides. One of east, north.
    decimal
        The decimal mark. Default: detected. One of point, comma.
    encoding
        The file's encoding, such as cp1252. Default: detected.
    sheet
        A workbook's sheet, by name or number. Default: the first table.
    layer
        A GIS file's layer, by name or number. Default: the first of points.
    join_by_row
        Pair the marks of two files by their order, not by id.

    Returns
    -------
    Bundle
        The bundle that was written. Its `report` holds the accuracy and any warnings.

    Raises
    ------
    InputError
        If the marks, the geoid or an option cannot be used.
    CheckError
        If the export, run through pyproj, does not match the model.

    Examples
    --------
    >>> import gridforge
    >>> base = gridforge.read_geoid("grids/egm96-victoria.tif")
    >>> bundle = gridforge.vertical("pipelines/victoria-heights.csv", "EPSG:4979", "EPSG:5711", "heights", geoid=base)
    >>> round(bundle.transform([[145.0, -37.0, 100.0]]).coordinates[0, 2])
    93
    """

def write_bundle(
    fit: Fit,
    out: FilePath,
    *,
    name: str | None = None,
    spacing: str | None = None,
    format: str | Sequence[str] = (),
    subgrids: bool = True,
    corrector: bool = False,
    deflections: bool = False,
    area_of_use: str | None = None,
    copyright: str | None = None,
    scheduler: str | None = None,
) -> Bundle:
    """Export a fit, and check the export.

    Parameters
    ----------
    fit
        What `fit_horizontal`, `fit_vertical` or `fit_velocity` gave.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    name
        The name of the grid and the operation. Default: the folder's.
    spacing
        Between nodes, such as 1min, 30sec or 0.05deg. Default: chosen to suit the model.
    format
        Files beside the GeoTIFF: ntv2 or folded for a datum; gtx, isg, byn or xyz for heights; tin for either. One of
        geotiff, ntv2, folded, gtx, isg, byn, xyz, tin.
    subgrids
        Allow finer subgrids where marks are dense.
    corrector
        Also write the corrector surface alone.
    deflections
        Also write the base geoid's deflections of the vertical.
    area_of_use
        The area's name, for the metadata. Default: its bounds.
    copyright
        The owner and licence, for the metadata.
    scheduler
        A Dask cluster for the patches and the grid. Default: this machine's cores.

    Returns
    -------
    Bundle
        The bundle that was written.

    Examples
    --------
    >>> import gridforge
    >>> fit = gridforge.fit_horizontal("pipelines/victoria.csv", 4326, 4202, collocation=False)
    >>> "+proj=helmert" in gridforge.write_bundle(fit, "helmert").pipeline
    True
    """
