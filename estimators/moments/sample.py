"""Sample moments of gauges and dry masks (Krajewski & Smith 1989, eqs. 20 to 24), kept as sums per storm."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Floats, Ints, frozen_floats
from estimators.compiled import kernel
from estimators.errors import InputError

AXES = ((1, 0), (0, 1))
COMPASS = (*AXES, (1, 1), (-1, 1), (2, 1), (-2, 1), (1, 2), (-1, 2))


@dataclass(frozen=True, eq=False)
class SampleMoments:
    """Moments of a record; NaN where it has no data for them.

    ``sums`` holds, along its last axis: the gauge readings' number, sum and sum of squares; the valid and the
    dry cells; then per lag the valid pairs, the pairs dry at both ends, and the dry ends of valid pairs.
    Leading axes, if any, run over resamples.
    """

    sums: Floats
    lags_km: Floats
    """The ``(n, 2)`` lags, as x and y, of ``both_dry``."""

    @property
    def mean(self) -> Floats:
        """μ, from the gauges."""
        return _ratio(self.sums[..., 1], self.sums[..., 0])

    @property
    def variance(self) -> Floats:
        """σ², from the gauges, with the paper's divisor n."""
        variance = _ratio(self.sums[..., 2], self.sums[..., 0]) - self.mean**2
        # Equal readings leave only rounding error.
        return np.where(variance <= 1e-12 * self.mean**2, 0, variance)[()]

    @property
    def dry_probability(self) -> Floats:
        """p, from the masks."""
        return _ratio(self.sums[..., 4], self.sums[..., 3])

    @property
    def both_dry(self) -> Floats:
        """q at each lag, from the masks."""
        return _ratio(self.sums[..., 6::3], self.sums[..., 5::3])

    @property
    def index(self) -> Floats:
        """The index of variability, −ln p · σ²/μ²."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return -np.log(self.dry_probability) * self.variance / self.mean**2

    def overlap(self, *, matched: bool) -> Floats:
        """2 − ln q / ln p at each lag (eq. 26); if ``matched``, with p from the very pairs that give q."""
        ends = _ratio(self.sums[..., 7::3], 2 * self.sums[..., 5::3])
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 - np.log(self.both_dry) / np.log(ends if matched else self.dry_probability[..., None])


def choose_offsets(
    shape: tuple[int, int],
    cell_km: tuple[float, float],
    directions: tuple[tuple[int, int], ...],
    max_lag_km: float | None,
) -> tuple[Ints, Floats]:
    """Lags in cells, as x and y, and the length in km that each stands for in an integral over lags.

    Every step up to 20 is taken, then steps grow by a tenth, to half the grid unless ``max_lag_km`` is given.
    """
    offsets, spans = [], []
    for across, up in directions:
        unit = math.hypot(across * cell_km[0], up * cell_km[1])
        room = min((size - 1) // abs(step) for size, step in zip(shape, (up, across), strict=True) if step)
        last = (room + 1) // 2 if max_lag_km is None else min(room, int(max_lag_km / unit + 1e-9))
        steps = 1
        while steps <= last:
            offsets.append((across * steps, up * steps))
            stride = 1 if steps < 20 else steps // 10
            spans.append(unit * stride)
            steps += stride
    return np.array(offsets, np.int64).reshape(-1, 2), np.array(spans)


def read_masks(dry: ArrayLike) -> tuple[Bools, Bools]:
    """Where masks are dry, and where they are valid."""
    if isinstance(dry, np.ndarray) and dry.dtype == bool:
        valid = ~np.ma.getmaskarray(dry)
        return np.ma.getdata(dry) & valid, valid
    values = frozen_floats(dry, "dry")
    is_dry, valid = values == 1, ~np.isnan(values)
    if (odd := valid & ~is_dry & (values != 0)).any():
        raise InputError(
            f"dry must hold 1 or True where dry, 0 or False where wet and NaN where missing, "
            f"not {values[odd][0]:g}. From rain depths, pass np.where(np.isnan(rain), np.nan, rain == 0)."
        )
    return is_dry, valid


def gauge_sums(gauges: Floats) -> Floats:
    """The number, sum and sum of squares of the valid readings in each row."""
    if (odd := (gauges < 0) | np.isinf(gauges)).any():
        raise InputError(f"a gauge reads {gauges[odd][0]:g} mm. Mark missing readings as NaN.")
    valid = ~np.isnan(gauges)
    known = np.where(valid, gauges, 0)
    return np.column_stack([valid.sum(axis=1), known.sum(axis=1), (known**2).sum(axis=1)])


def mask_sums(dry: Bools, valid: Bools, offsets: Ints) -> Floats:
    """The counts of cells and pairs in each of the ``[storm, y, x]`` masks."""
    # Each mask becomes one string of bits, its rows so far apart that no lag wraps from one to the next.
    storms, ny, nx = dry.shape
    stride = -(-(nx + int(np.abs(offsets[:, 0]).max(initial=0))) // 64)
    bits = np.zeros((2, storms, ny + 1, 8 * stride), np.uint8)
    for packed, mask in zip(bits, (dry, valid), strict=True):
        packed[:, :ny, : -(-nx // 8)] = np.packbits(mask, axis=2, bitorder="little")
    words = bits.reshape(2, storms, -1).view("<u8")
    counts = np.empty((storms, len(offsets) + 1, 3))
    _count_pairs(words[0], words[1], np.append(0, offsets @ (1, 64 * stride)), counts)
    return np.column_stack([counts[:, 0, :2], counts[:, 1:].reshape(storms, -1)])


def _ratio(top: Floats, bottom: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return top / bottom


@kernel()
def _ones(word: np.uint64) -> np.uint64:
    # The compiler turns this idiom into the processor's own count of set bits.
    word -= (word >> np.uint64(1)) & np.uint64(0x5555555555555555)
    word = (word & np.uint64(0x3333333333333333)) + ((word >> np.uint64(2)) & np.uint64(0x3333333333333333))
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return (word * np.uint64(0x0101010101010101)) >> np.uint64(56)


@kernel()
def _count_pairs(dry: np.ndarray, valid: np.ndarray, shifts: Ints, counts: Floats) -> None:
    one = np.uint64(1)
    for storm in range(len(dry)):
        near_dry, near_valid = dry[storm], valid[storm]
        for lag in range(len(shifts)):
            far_dry, far_valid = near_dry[shifts[lag] // 64 :], near_valid[shifts[lag] // 64 :]
            down, up = np.uint64(shifts[lag] % 64), np.uint64(63 - shifts[lag] % 64)
            pairs = both = ends = np.uint64(0)
            for word in range(len(far_dry) - 1):
                is_dry = (far_dry[word] >> down) | (far_dry[word + 1] << one << up)
                is_valid = (far_valid[word] >> down) | (far_valid[word + 1] << one << up)
                pairs += _ones(near_valid[word] & is_valid)
                both += _ones(near_dry[word] & is_dry)
                ends += _ones(near_dry[word] & is_valid) + _ones(near_valid[word] & is_dry)
            counts[storm, lag, 0], counts[storm, lag, 1], counts[storm, lag, 2] = pairs, both, ends
