"""How stored numbers turn into values: scales, offsets, valid ranges and codes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, slots=True)
class Packing:
    """A value is ``gain`` times the stored number plus ``offset``, unless that number is a code."""

    gain: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()
    dry: tuple[float, ...] = ()
    """Codes for "looked, and saw no rain"."""
    valid: tuple[float, float] = (-np.inf, np.inf)
    unpacked: bool = False
    """Whether xarray has applied gain and offset already. It leaves the codes and the range as stored."""

    def unpack(self, stored: NDArray[Any], dry_value: float = 0.0) -> Floats:
        """The values, with NaN where they are missing."""
        values = stored.astype(np.float64, order="C")
        stored = self.as_stored(stored)
        if not self.unpacked:
            if self.gain != 1:
                values *= self.gain
            if self.offset:
                values += self.offset
        if self.valid != (-np.inf, np.inf):
            values[(stored < self.valid[0]) | (stored > self.valid[1])] = np.nan
        for codes, meaning in ((self.dry, dry_value), (self.missing, np.nan)):
            for code in codes:
                # As a Python number, the code is rounded to the stored precision before it is compared.
                with np.errstate(over="ignore"):
                    values[stored == float(code)] = meaning
        return values

    def as_stored(self, numbers: NDArray[Any]) -> NDArray[Any]:
        """The numbers as the file has them, also where xarray has unpacked them."""
        if not self.unpacked:
            return numbers
        stored = (numbers.astype(np.float64) - self.offset) / self.gain
        return np.where(np.abs(stored - stored.round()) < 0.02, stored.round(), stored)

    def above_range(self, stored: NDArray[Any]) -> Floats:
        """The values that are missing only because they lie above the valid range."""
        values = replace(self, valid=(-np.inf, np.inf)).unpack(
            stored[self.as_stored(stored) > self.valid[1]], np.nan
        )
        return values[~np.isnan(values)]


def cf_packing(rain: "xr.DataArray") -> Packing:
    """The packing that CF attributes give, whether or not xarray has decoded the variable."""
    import netCDF4

    unpacked = bool({"scale_factor", "add_offset"} & set(rain.encoding))
    attrs = {
        key: rain.encoding[key] for key in ("scale_factor", "add_offset", "_Unsigned") if key in rain.encoding
    }
    attrs |= rain.attrs
    dtype = np.dtype(rain.encoding.get("dtype", rain.dtype))

    def numbers(*keys: str) -> list[float]:
        found = [np.ravel(attrs[key]) for key in keys if key in attrs]
        # By way of its text, a float32 0.01 becomes the float64 0.01.
        return [float(str(number)) for array in found for number in array]

    missing = [code for code in numbers("_FillValue", "missing_value", "nodata") if not np.isnan(code)]
    if "_FillValue" not in attrs and rain.encoding.get("_FillValue") is None and dtype.itemsize > 1:
        missing.append(float(netCDF4.default_fillvals.get(dtype.str[1:], np.inf)))
    low, high = numbers("valid_range") or (
        *(numbers("valid_min") or [-np.inf]),
        *(numbers("valid_max") or [np.inf]),
    )
    gain, offset = (numbers("scale_factor") or [1.0])[0], (numbers("add_offset") or [0.0])[0]
    limits = [np.asarray(attrs[key]) for key in ("valid_range", "valid_min", "valid_max") if key in attrs]
    if dtype.kind in "iu" and any(limit.dtype.kind not in "iu" for limit in limits):
        # Limits of another type than the stored one are those of the unpacked values.
        low, high = sorted(((low - offset) / gain, (high - offset) / gain))
        low, high = low - 0.5, high + 0.5
    if str(attrs.get("_Unsigned")).lower() == "true" and dtype.kind == "i":
        wrap = 2.0 ** (8 * dtype.itemsize)
        missing, high = [code % wrap for code in missing], high + wrap * (high < 0)
    return Packing(
        gain, offset, tuple(missing), tuple(numbers("_Undetect", "undetect")), (low, high), unpacked
    )
