"""The correlation of two fields at every shift, over the cells that both have (Padfield 2012)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints

Spectra = NDArray[np.complex128]


class Shifts:
    """Sums of products of two fields of one shape, at shifts of up to ``reach`` rows and columns."""

    def __init__(self, shape: tuple[int, ...], reach: Ints) -> None:
        from scipy.fft import next_fast_len

        # The padding keeps the edges from wrapping around.
        self._padded = [next_fast_len(int(size), real=True) for size in shape + reach]
        self._rows, self._columns = (np.arange(-far, far + 1) for far in reach)

    def spectra(self, field: Floats) -> Spectra:
        """The transforms of the field's powers 0, 1 and 2, with missing cells as zero."""
        from scipy.fft import rfft2

        known = ~np.isnan(field)
        values = np.where(known, field, 0.0)
        return rfft2(np.stack([known, values, values**2]), self._padded)

    def sums(self, products: Spectra) -> Floats:
        """From ``conj(first) * second``, the sums ``[part, y, x]`` with no shift at the centre."""
        from scipy.fft import ifft, irfft

        return irfft(ifft(products, axis=1)[:, self._rows], self._padded[1])[:, :, self._columns]


@dataclass(frozen=True)
class Overlaps:
    """Sums over the cells that two fields share at each shift."""

    count: Floats
    first: Floats
    second: Floats
    first_squares: Floats
    second_squares: Floats
    products: Floats

    def correlation(self) -> Floats:
        """Pearson's correlation; zero where either field is flat in the overlap."""
        count = np.maximum(self.count, 1)
        first = self.first_squares - self.first**2 / count
        second = self.second_squares - self.second**2 / count
        # The transform leaves rounding errors where the sums should be zero.
        floor = 1e-9 * max(self.first_squares.max(), self.second_squares.max(), 1e-200)
        spread = np.sqrt(np.where((first > floor) & (second > floor), first * second, np.inf))
        return (self.products - self.first * self.second / count) / spread


def overlaps(fields: Sequence[Floats], reach: Ints) -> Iterator[Overlaps]:
    """Pair each field's ``[y, x]`` with the next one's ``[y + j, x + i]``, for shifts of up to ``reach``."""
    shifts = Shifts(fields[0].shape, reach)
    for first, second in pairwise(map(shifts.spectra, fields)):
        products = np.empty((6, *first.shape[1:]), np.complex128)
        early = first.conj()
        for product, (left, right) in zip(
            products, ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1)), strict=True
        ):
            np.multiply(early[left], second[right], out=product)
        count, *sums = shifts.sums(products)
        yield Overlaps(count.round(), *sums)
