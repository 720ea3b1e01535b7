import pickle

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from estimators import Grid, InputError
from synthrain.oracle import Oracle
from synthrain.sensors import ClusteredGauges, FileGauges, PointGauges, PreferentialGauges, RegularGauges
from synthrain.sensors.base import GAUGES
from synthrain.truth import Lognormal
from synthrain.truth.base import Fallback
from tests.monte_carlo import assert_mean

NESTED = [
    {"kind": "random"},
    {"kind": "regular", "layout": "nested"},
    {"kind": "clustered", "background": 0.3},
    {"kind": "preferential", "background": 0.3},
    {"kind": "points", "points": [[x, 0.5 * x] for x in range(100)]},
]


@pytest.mark.parametrize("table", NESTED, ids=lambda table: table["kind"])
def test_a_smaller_network_is_part_of_a_larger(showers, rng, table):
    networks = [GAUGES.parse(table | size) for size in ({"count": 0}, {"count": 7}, {"per_1000_km2": 5})]
    none, few, many = (gauges.observe(showers, rng, site_rng=np.random.default_rng(5)) for gauges in networks)
    assert (len(none.values), len(few.values), len(set(many.ids))) == (0, 7, 60)
    assert few.ids == many.ids[:7]
    np.testing.assert_array_equal(few.points, many.points[:7])
    np.testing.assert_array_equal(many.values, showers.at(many.points))
    assert GAUGES.parse(networks[1].to_table()) == networks[1] == pickle.loads(pickle.dumps(networks[1]))


@pytest.mark.parametrize("table", [*NESTED[:3], {"kind": "regular"}, {"kind": "preferential", "power": 0}])
def test_every_place_is_as_likely_as_any_other(storm_of, rng, table):
    gauges, storm = GAUGES.parse(table | {"count": 23}), storm_of(np.arange(6.0).reshape(2, 3), 20)
    counts = [np.bincount(gauges.observe(storm, rng).values.astype(int), minlength=6) for _ in range(1000)]
    assert_mean(counts, 23 / 6)


def test_regular_gauges(storm_of, rng):
    storm = storm_of(np.ones((2, 3)), 10)
    centered = RegularGauges(count=6, layout="centered").observe(storm, rng)
    np.testing.assert_allclose(centered.points, storm.grid.points)
    for layout in ("shifted", "nested"):
        points = RegularGauges(count=101, layout=layout).observe(storm, rng).points
        assert pdist(points).min() > 0.5 * np.sqrt(600 / 101)


def test_clusters_have_their_spread_and_number(storm_of, rng):
    storm = storm_of([[1.0]], 1e6)
    distances = [pdist(ClusteredGauges(count=40, clusters=4).observe(storm, rng).points) for _ in range(100)]
    assert_mean([(apart < 200).mean() for apart in distances], 1 / 4)
    assert_mean([(apart[apart < 200] ** 2).mean() for apart in distances], 4 * 10**2)


def test_preferential_gauges_follow_the_storm(storm_of, rng):
    gauges = PreferentialGauges(count=50_000, power=2, background=0.4)
    points = gauges.observe(storm_of([[0, 1], [2, np.nan]]), rng).points
    assert_mean(np.eye(4)[(points // 1 @ [1, 2]).astype(int)], 0.1 + 0.6 * np.array([0, 0.2, 0.8, 0]))
    with pytest.warns(Fallback, match="no rain"):
        assert_mean(gauges.observe(storm_of(np.zeros((2, 2))), rng).points, 1)


def test_fixed_preferential_gauges_follow_the_terrain(rng):
    grid, gauges = Grid.regular(30, 20, 10), PreferentialGauges(count=5000, redraw=False)
    first, second = (Lognormal(terrain={"log_sd": 0.8}).sample(grid, rng) for _ in range(2))
    places = [
        gauges.observe(storm, rng, site_rng=np.random.default_rng(0)).points for storm in (first, second)
    ]
    np.testing.assert_array_equal(*places)
    assert_mean(grid.read(first.climate, places[0]), (first.climate**2).sum() / first.climate.sum())
    with pytest.raises(InputError, match=r"redraw = true.*terrain"):
        gauges.observe(Lognormal().sample(grid, rng), rng)


def test_listed_gauges_off_the_grid(storm_of, rng):
    storm = storm_of([[1.0, 2.0, 3.0]])
    gauges = PointGauges(points=[[2.5, 0.5], [4.5, 0.5]], ids=["a", "b"])
    with pytest.raises(InputError, match=r"1 of 2 gauges lie off.*x 2\.5 to 4\.5.*center = true.*drop"):
        gauges.check(storm.grid)
    assert gauges.replace(outside="drop").observe(storm, rng).ids == ("a",)
    assert gauges.replace(center=True).observe(storm, rng).values.tolist() == [1, 3]
    with pytest.raises(InputError, match="3 gauges are asked for, but 2"):
        gauges.replace(center=True, count=3).check(storm.grid)
    with pytest.raises(InputError, match="2 different names"):
        gauges.replace(ids=["a", "a"])


def test_stations_of_a_file_travel_without_it(tmp_path, storm_of, rng):
    path = tmp_path / "stations.csv"
    path.write_text("id,lon,lat\n007,10,60\nb,11,60\nc,10,61\n")
    gauges = FileGauges(path=path, center=True)
    assert GAUGES.parse(gauges.to_table()) == gauges
    packed = pickle.dumps(gauges)
    path.unlink()
    holder = Oracle(truth=Lognormal(), gauges=pickle.loads(packed))
    seen = holder.gauges.observe(storm_of([[1.0]], 200), rng)
    assert seen.ids == ("007", "b", "c")
    np.testing.assert_allclose(pdist(seen.points)[:2], [55.8, 111.4], rtol=0.01)
    with pytest.raises(InputError, match=r"path.*stations\.csv"):
        FileGauges(path=path)


def test_a_station_file_takes_the_options_of_gauge_files(tmp_path, storm_of, rng):
    path = tmp_path / "stations.csv"
    path.write_text("id,p,q\na,1500,500\nb,500,500\n")
    with pytest.raises(InputError, match="options = "):
        FileGauges(path=path)
    with pytest.raises(InputError, match=r"options\.x_colum.*Did you mean 'x_column'"):
        FileGauges(path=path, options={"x_colum": "p"})
    gauges = FileGauges(path=path, options={"x_column": "p", "y_column": "q", "xy_units": "m"})
    assert gauges.observe(storm_of([[1.0, 2.0]]), rng).values.tolist() == [2, 1]


def test_longitude_and_latitude_are_not_put_on_a_grid_unasked(tmp_path):
    path = tmp_path / "stations.csv"
    path.write_text("id,lon,lat\na,10,60\nb,10.1,60.1\n")
    # The plane of a radar in degrees has its origin in the middle, so these would all land on the grid.
    around_origin = Grid(np.arange(-50.0, 50), np.arange(-50.0, 50))
    for outside in ("refuse", "drop"):
        with pytest.raises(InputError, match=r"longitude and latitude.*center = true.*x_km"):
            FileGauges(path=path, outside=outside).check(around_origin)
