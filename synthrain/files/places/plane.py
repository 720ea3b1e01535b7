"""The km plane that a grid and its gauges share, and the way to it from the Earth."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from estimators.arrays import Floats
from estimators.errors import InputError

LONLAT = "EPSG:4326"
DISTORTION_LIMIT = 0.1
# The ellipsoid of WGS84: its radius at the equator, and the square of its eccentricity.
_RADIUS_KM, _ECCENTRICITY2 = 6378.137, 0.00669437999014
# Short against the Earth, and long against the rounding of a projection.
_STEP_KM = 0.1
_POINTS_AT_ONCE = 20_000


@lru_cache(maxsize=32)
def parse_crs(text: str) -> pyproj.CRS:
    """A coordinate system from an EPSG code, a PROJ string or WKT."""
    text = f"EPSG:{text}" if text.isdigit() else text
    # Radar services get coordinates in km by giving the size of the Earth in km, which PROJ takes literally.
    if re.search(r"\+(a|R)=6\d{3}(\.\d*)?(\s|$)", text):
        text = re.sub(r"\+(a|b|R|x_0|y_0)=(\S+)", lambda m: f"+{m[1]}={float(m[2]) * 1000:.4f}", text)
        text = re.sub(r"\+units=\S+", "", text) + " +units=km"
    try:
        crs = pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not (crs.is_projected or crs.is_geographic):
        raise InputError(
            f"{text!r} is not a coordinate system. Give --crs an EPSG code such as EPSG:25832, or a PROJ "
            "string."
        )
    return crs


def crs_name(crs: pyproj.CRS) -> str:
    """A short name for messages."""
    if code := crs.to_authority(min_confidence=100):
        return ":".join(code)
    if crs.srs.startswith("+proj"):
        return crs.srs.removesuffix(" +type=crs")
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else "longitude and latitude"
    return method if crs.name.lower() in ("unknown", "unnamed", "undefined") else crs.name


def unit_km(crs: pyproj.CRS) -> float:
    """The length of one unit of a projected system."""
    return crs.axis_info[0].unit_conversion_factor / 1000


def transform(x: ArrayLike, y: ArrayLike, source: Any, target: Any) -> tuple[Floats, Floats]:
    """Coordinates in another system, east first."""
    x, y = np.broadcast_arrays(np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64))
    # pyproj takes an array of one element for a number, and warns.
    flat = (x.item(), y.item()) if x.size == 1 else (x.ravel(), y.ravel())
    moved = _transformer(source, target).transform(*flat)
    return np.reshape(moved[0], x.shape), np.reshape(moved[1], x.shape)


@lru_cache(maxsize=32)
def period_of(crs: pyproj.CRS) -> float | None:
    """The x of one turn round the Earth, if x grows evenly with longitude alone, as in Mercator's."""
    if crs.is_geographic:
        return 360.0
    x, y = transform([-135, -45, 45, 135], [[-30], [50]], crs.geodetic_crs, crs)
    if not (np.isfinite([x, y]).all() and np.allclose(x[0], x[1]) and np.allclose(y.T, y[:, 0])):
        return None
    # One of the three steps may cross the seam.
    return 4 * float(np.median(np.abs(np.diff(x[0]))))


@dataclass(frozen=True)
class Plane:
    """Coordinates in km: those of ``crs``, less ``origin``, times ``km_per_unit``.

    Without a ``crs`` it is a bare plane that has no place on the Earth.
    """

    crs: pyproj.CRS | None = None
    km_per_unit: tuple[float, float] = (1.0, 1.0)
    origin: tuple[float, float] = (0.0, 0.0)
    improvised: bool = False
    """Whether ``crs`` is of our own making, so that nobody's x and y are in it."""
    center_km: float = field(default=0.0, compare=False)
    """Where x comes round again, a place is put within half a turn of this x."""

    @classmethod
    def of(cls, crs: pyproj.CRS, x: float, y: float) -> Self:
        """The plane of a system, for use near its point x, y.

        A projection keeps its own km unless they are far from true there, as Web Mercator's are.
        Degrees are scaled to be true at that point, so that a regular grid stays regular.
        """
        if crs.is_geographic:
            if abs(y) >= 90:
                raise InputError(f"{y:g} is not a latitude. Give the file's coordinate system with --crs.")
            east, north = cls(crs, (1.0, 1.0), (x, y))._stretch(np.zeros((1, 2)), 1e-3)[0]
            return cls(crs, (float(east), float(north)), (x, y))
        unit = unit_km(crs)
        stretch = cls(crs, (unit, unit))._stretch(np.array([[x, y]]) * unit)[0]
        if not np.isfinite(stretch).all():
            raise InputError(
                f"the point {x:g}, {y:g} lies outside {crs_name(crs)}. Check --crs and --xy-units."
            )
        east, north = stretch if np.abs(1 / stretch - 1).max() > DISTORTION_LIMIT else (1, 1)
        return cls(crs, (unit * float(east), unit * float(north)), center_km=float(x * unit * east))

    @classmethod
    def around(cls, lon: ArrayLike, lat: ArrayLike) -> Self:
        """An azimuthal equidistant plane about the middle of some places."""
        middle = np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True), np.mean(np.asarray(lat))
        crs = parse_crs("+proj=aeqd +lon_0={:.2f} +lat_0={:.2f} +datum=WGS84".format(*middle))
        return cls(crs, (1e-3, 1e-3), improvised=True)

    @property
    def placed(self) -> bool:
        """Whether longitude and latitude can be found on it."""
        return self.crs is not None

    @property
    def period_km(self) -> float | None:
        """The x of one turn round the Earth, on a plane where x comes round again."""
        period = None if self.crs is None else period_of(self.crs)
        return None if period is None else period * self.km_per_unit[0]

    def from_native(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """km from the coordinates of ``crs``."""
        east, north = np.asarray(x, dtype=np.float64) - self.origin[0], np.asarray(y) - self.origin[1]
        return east * self.km_per_unit[0], north * self.km_per_unit[1]

    def to_native(self, x_km: ArrayLike, y_km: ArrayLike) -> tuple[Floats, Floats]:
        """The coordinates of ``crs`` from km."""
        return (
            np.asarray(x_km) / self.km_per_unit[0] + self.origin[0],
            np.asarray(y_km) / self.km_per_unit[1] + self.origin[1],
        )

    def project(self, x: ArrayLike, y: ArrayLike, crs: Any = LONLAT) -> Floats:
        """``(n, 2)`` points in km from longitude and latitude, or from the coordinates of another system."""
        assert self.crs is not None
        east, north = transform(x, y, crs, self.crs)
        if period := period_of(self.crs):
            turns = np.round((east - self.to_native(self.center_km, 0)[0]) / period)
            east = east - period * np.where(np.isfinite(turns), turns, 0)
        return np.column_stack(self.from_native(east, north))

    def lonlat(self, points: Floats) -> tuple[Floats, Floats]:
        """Longitude and latitude of ``(n, 2)`` points in km."""
        return transform(*self.to_native(*points.T), self.crs, LONLAT)

    def distortion(self, bounds: tuple[float, float, float, float]) -> float:
        """The largest relative error of a short distance within west, east, south, north."""
        x, y = np.meshgrid(np.linspace(*bounds[:2], 5), np.linspace(*bounds[2:], 5))
        with np.errstate(divide="ignore"):
            errors = np.abs(1 / self._stretch(np.column_stack([x.ravel(), y.ravel()])) - 1)
        return float(errors[np.isfinite(errors)].max(initial=0))

    def area_scale(self, points: Floats) -> Floats:
        """True km² on WGS84 for each km² of the plane, at ``(n, 2)`` points; 0 off the Earth.

        It is the cross product of a short step east and one north, in space, where there is no seam.
        """
        halves, scales = _STEP_KM / 2 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]), []
        for some in np.array_split(points, len(points) // _POINTS_AT_ONCE + 1):
            with np.errstate(invalid="ignore"):
                ends = _in_space(*self.lonlat((some + halves[:, None]).reshape(-1, 2)))
                east, west, north, south = ends.reshape(4, -1, 3)
                scales.append(np.linalg.norm(np.cross(east - west, north - south), axis=1))
        return np.nan_to_num(np.concatenate(scales)) / _STEP_KM**2

    def _stretch(self, points: Floats, step: float = _STEP_KM) -> Floats:
        """True km for each km of the plane, along x and along y."""
        earth, here = pyproj.Geod(ellps="WGS84"), [part.tolist() for part in self.lonlat(points)]
        there = ([part.tolist() for part in self.lonlat(points + move)] for move in step * np.eye(2))
        return np.column_stack([earth.inv(*here, *end)[2] for end in there]) / (1000 * step)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedPlane(Plane):
    """The plane of a grid that gives each cell's longitude and latitude, but not its projection.

    Polynomials lead to it from a local projection, and back.
    """

    local: Plane
    middle: Floats
    reach_km: float
    forward: Floats
    backward: Floats
    misfit_km: float

    @classmethod
    def through(cls, lon: Floats, lat: Floats, points: Floats) -> Self:
        """The plane on which these places lie at these points."""
        local = Plane.around(lon, lat)
        near = local.project(lon, lat)
        reach, middle = float(np.abs(near).max()), points.mean(0)
        # A small grid has too few rows or columns to settle the higher powers.
        degree = min(4, *(len(np.unique(axis)) - 1 for axis in points.T))
        forward = _fit(near / reach, points - middle, degree)
        backward = _fit((points - middle) / reach, near, degree)
        misfit = float(np.abs(_powers(near / reach) @ forward + middle - points).max())
        return cls(
            middle=middle, local=local, reach_km=reach, forward=forward, backward=backward, misfit_km=misfit
        )

    @property
    def placed(self) -> bool:
        return True

    def project(self, x: ArrayLike, y: ArrayLike, crs: Any = LONLAT) -> Floats:
        return _polynomial(self.local.project(x, y, crs) / self.reach_km, self.forward) + self.middle

    def lonlat(self, points: Floats) -> tuple[Floats, Floats]:
        return self.local.lonlat(_polynomial((points - self.middle) / self.reach_km, self.backward))


_EXPONENTS = np.array([(i, j) for i in range(5) for j in range(5 - i)])
_DEGREES = _EXPONENTS.sum(1)


def _powers(points: Floats) -> Floats:
    x, y = (np.vander(axis, _DEGREES.max() + 1, increasing=True) for axis in points.T)
    return x[:, _EXPONENTS[:, 0]] * y[:, _EXPONENTS[:, 1]]


def _polynomial(points: Floats, coefficients: Floats) -> Floats:
    # Far off the grid the higher powers could fold a place back onto it.
    near = np.abs(points).max(axis=1, keepdims=True) <= 2
    return (_powers(points) * (near | (_DEGREES <= 1))) @ coefficients


def _in_space(lon: Floats, lat: Floats) -> Floats:
    """``(n, 3)``: km from the centre of the Earth."""
    lon, lat = np.radians(lon), np.radians(lat)
    normal = _RADIUS_KM / np.sqrt(1 - _ECCENTRICITY2 * np.sin(lat) ** 2)
    from_axis, height = normal * np.cos(lat), normal * (1 - _ECCENTRICITY2) * np.sin(lat)
    return np.column_stack([from_axis * np.cos(lon), from_axis * np.sin(lon), height])


def _fit(given: Floats, wanted: Floats, degree: int) -> Floats:
    return np.linalg.lstsq(_powers(given) * (degree >= _DEGREES), wanted, rcond=None)[0]


@lru_cache(maxsize=16)
def _transformer(source: Any, target: Any) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)
