import numpy as np
import pytest
from scipy.integrate import quad

from estimators import InputError
from estimators.moments import BandCellMoments, RandomCellMoments
from estimators.moments.geometry import shared_size
from estimators.moments.model import cells_per_point, published_index


def moments(band_rate, cell_rate, beta, band, cell, **more):
    keys = {"band_rate": band_rate, "cell_rate": cell_rate, "mean_depth_mm": 1 / beta}
    return BandCellMoments(**keys, band_radius_km=band, cell_radius_km=cell, **more)


DENSE, SPARSE, LARGE = (0.005, 1.2, 2.7, 5, 1), (0.005, 0.3, 2.7, 5, 1), (0.002, 0.1, 1, 10, 2)


@pytest.mark.parametrize(
    ("row", "method", "expected"),
    [
        (DENSE, "exact", (0.548311, 1.083688, 0.634704, 0.488535)),
        (DENSE, "published", (0.548311, 1.171744, 0.681373, 0.539407)),
        (SPARSE, "exact", (0.137078, 0.143885, 0.776785, 0.641953)),
        (SPARSE, "published", (0.137078, 0.149388, 0.786880, 0.680013)),
        (LARGE, "exact", (0.789568, 2.457218, 0.617843, 0.483311)),
        (LARGE, "published", (0.789568, 2.571338, 0.637951, 0.553736)),
    ],
)
def test_reference_table(row, method, expected):
    found = moments(*row, method=method)
    mean, variance, dry, both = expected
    assert (found.mean, found.dry_probability, found.both_dry(5)) == pytest.approx(
        (mean, dry, both), abs=1e-6
    )
    assert found.variance == pytest.approx(variance, abs=1e-6)


@pytest.mark.parametrize(("band", "cell"), [(5, 1), (1, 1), (0.5, 2), (80, 1)])
def test_exact_moments_against_adaptive_quadrature(band, cell):
    def integral(function):
        def ring(distance):
            return 2 * np.pi * distance * function(float(shared_size(band, cell, distance, False)))

        return quad(ring, 0, band + cell, points=[abs(band - cell)], epsrel=1e-11)[0]

    assert integral(lambda overlap: overlap) == pytest.approx((np.pi * band * cell) ** 2)
    found = moments(0.005, 1.2, 2.7, band, cell)
    variance = 2 * found.mean / 2.7 + 0.005 * (1.2 / 2.7) ** 2 * integral(np.square)
    assert found.variance == pytest.approx(variance, rel=1e-9)
    assert -np.log(found.dry_probability) == pytest.approx(0.005 * integral(lambda o: -np.expm1(-1.2 * o)))


def test_the_lattice_agrees_with_the_layers():
    disc = moments(*DENSE)
    nearly, lags = disc.replace(band_anisotropy=1 - 1e-9), [0, 1, 1.9999, 2, 5, 11, 13]
    np.testing.assert_allclose(nearly.both_dry(lags, 20), disc.both_dry(lags), rtol=1e-4)
    np.testing.assert_allclose(nearly.covariance(lags, 20), disc.covariance(lags), atol=1e-4)
    assert disc.replace(cell_km=1e-9).dry_probability == pytest.approx(disc.dry_probability, rel=1e-4)
    assert disc.both_dry([0, 13]) == pytest.approx([disc.dry_probability, disc.dry_probability**2])
    assert disc.both_dry(1.9999) == pytest.approx(disc.both_dry(2), rel=1e-4)


def test_exact_tends_to_published_as_cells_shrink():
    exact = moments(0.005, 1.2e6, 2.7, 5, 1e-3)
    published = exact.replace(method="published")
    assert (exact.index, exact.covariance(4)) == pytest.approx(
        (published.index, published.covariance(4)), 1e-3
    )


def test_the_index_and_its_inverse():
    cells = np.geomspace(0.01, 1e4, 50)
    np.testing.assert_allclose(cells_per_point(published_index(cells)), cells, rtol=1e-7)
    assert moments(*DENSE, method="published").index == pytest.approx(published_index(1.2 * np.pi))
    assert RandomCellMoments(cell_rate=0.4, cell_radius_km=2, mean_depth_mm=3).index == pytest.approx(2)


def test_meaningless_combinations_are_refused():
    with pytest.raises(InputError, match="points only"):
        moments(*DENSE, method="published", cell_km=1)
    with pytest.raises(InputError, match="second axis"):
        moments(*DENSE, line=True, band_anisotropy=0.5)
