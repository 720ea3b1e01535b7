"""Sums along the motion, against showers whose sums are known."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, shift
from scipy.special import ndtr

from benchmarks.motion import wet_hours
from estimators import Grid, InputError
from estimators.motion import accumulate, estimate_motion, motion_statistics
from estimators.motion.matching import overlaps

GRID = Grid(np.arange(90) + 0.5, 1.5 * np.arange(50) + 0.75)
X, Y = np.meshgrid(GRID.x, GRID.y)
RADIUS_KM = 3.0


def shower(minute, start=(20, 20), velocity=(40, 25)):
    east, north = np.add(start, np.multiply(velocity, minute / 60))
    return 10 * np.exp(-((X - east) ** 2 + (Y - north) ** 2) / (2 * RADIUS_KM**2))


def exact_depth(first=0, last=60, start=(20, 20), velocity=(40, 25)):
    """The integral of ``shower`` over time."""
    speed = np.hypot(*velocity)
    place = (X - start[0] + 1j * (Y - start[1])) * speed / complex(*velocity)
    begun, ended = (ndtr((speed * minute / 60 - place.real) / RADIUS_KM) for minute in (first, last))
    return (
        10
        * np.exp(-(place.imag**2) / (2 * RADIUS_KM**2))
        * np.sqrt(2 * np.pi)
        * RADIUS_KM
        / speed
        * (ended - begun)
    )


def scans(step_min=15, **track):
    return np.array([shower(minute, **track) for minute in range(0, 61, step_min)])


def error(depth, truth):
    return np.sqrt(np.nansum((depth - truth) ** 2) / np.sum(truth**2))


def test_the_correlation_at_a_shift_is_that_of_the_shared_cells():
    first, second = np.random.default_rng(0).random((2, 9, 12))
    first[2, 3] = second[5:7, 4] = np.nan
    early, late = first[:-2, 3:].ravel(), second[2:, :-3].ravel()
    both = ~np.isnan(early + late)
    found = next(overlaps([first, second], np.array([3, 4]))).correlation()[3 + 2, 4 - 3]
    assert found == pytest.approx(np.corrcoef(early[both], late[both])[0, 1])


@pytest.mark.parametrize("velocity", [(40, 25), (-33, 7), (2, -3), (0, -110)])
def test_the_velocity_is_found_to_a_part_of_a_cell(velocity):
    motion = estimate_motion(*(shower(minute, (45, 50), velocity) for minute in (0, 10)), GRID, 10)
    assert motion.speed_kmh * np.exp(1j * np.radians(motion.direction_deg)) == pytest.approx(
        complex(*velocity), abs=0.5
    )


def test_showers_far_apart_keep_their_own_velocities():
    before, after = (
        shower(minute, (15, 30), (30, 6)) + shower(minute, (70, 45), (18, -6)) for minute in (0, 10)
    )
    motion = estimate_motion(before, after, GRID, 10)
    places = [[17, 30], [72, 45]]
    assert GRID.read(motion.east_kmh, places) == pytest.approx([30, 18], abs=1.5)
    assert GRID.read(motion.north_kmh, places) == pytest.approx([6, -6], abs=1.5)


@pytest.mark.parametrize("step_min", [10, 15, 30])
def test_the_sum_is_the_integral_and_keeps_the_total(step_min):
    depth, plain = (accumulate(scans(step_min), GRID, step_min, advect) for advect in (True, False))
    assert plain == pytest.approx(np.trapezoid(scans(step_min), axis=0) * step_min / 60)
    assert error(depth, exact_depth()) < 0.025 < 0.1 < error(plain, exact_depth())
    assert depth.sum() == pytest.approx(plain.sum(), rel=1e-3)


@pytest.mark.parametrize("track", [{"start": (-12, 30)}, {"start": (65, 30)}], ids=["entering", "leaving"])
def test_rain_that_crosses_the_edge_is_not_faded(track):
    depth, truth = accumulate(scans(**track), GRID), exact_depth(**track)
    # The mere fringe of a shower looks like rain that grows in place, so its motion is found late.
    assert error(depth, truth) < error(accumulate(scans(**track), GRID, advect=False), truth) / 4
    assert depth.sum() == pytest.approx(truth.sum(), rel=0.03)


def test_widespread_rain_is_right_up_to_the_edges():
    wide = np.exp(8 * gaussian_filter(np.random.default_rng(4).normal(size=(50, 150)), 2.5))
    frames = np.array([wide[:, 60 - minute : 150 - minute] for minute in range(61)])
    depth, truth = accumulate(frames[::15], GRID), np.trapezoid(frames, axis=0) / 60
    assert depth == pytest.approx(truth, rel=0.02)


def test_frames_give_the_sum_of_a_radar_that_scans_more_often():
    finer = np.trapezoid(scans(15), axis=0) / 4
    assert (
        error(accumulate(scans(30), GRID, 30, frame_min=15), finer) < 0.03 < error(exact_depth(), finer) / 5
    )
    assert accumulate(scans(15), GRID, 15, frame_min=15) == pytest.approx(finer)


def test_sums_stand_at_the_middle_of_their_steps():
    rates = [shower(minute) for minute in (7.5, 22.5, 37.5, 52.5)]
    depth, plain = (accumulate(rates, GRID, 15, advect, sums=True) for advect in (True, False))
    assert error(depth, exact_depth()) < 0.025
    assert plain == pytest.approx(np.mean(rates, axis=0))
    assert depth.sum() == pytest.approx(plain.sum(), rel=1e-3)
    assert accumulate(rates[:1], GRID, 15, sums=True) == pytest.approx(rates[0] / 4)


def test_no_rain_is_made():
    rates = np.where(scans() > 1, scans(), 0)
    depth = accumulate(rates, GRID)
    assert depth.min() == 0
    assert not depth[exact_depth() < 0.003].any()


@pytest.mark.parametrize(
    "field", [0 * X, 0 * X + 3, shower(0), shower(0)[20] + 0 * X], ids=["dry", "flat", "shower", "band"]
)
def test_still_rain_is_summed_in_place_even_as_it_grows(field):
    assert accumulate([field, 2 * field, 4 * field], GRID, 30) == pytest.approx(2.25 * field, abs=1e-6)


def block(east, north, side_km):
    return 1.0 * ((abs(X - east) <= side_km / 2) & (abs(Y - north) <= side_km / 2))


ECHOES = {
    "speck": lambda *place: 20 * block(*place, 1),
    "block": lambda *place: 20 * block(*place, 5),
    "plateau": lambda *place: 5 * block(*place, 30),
    "hill": lambda *place: 2 * shower(0, place),
}
GAINS = {
    "steady": lambda minute: 1,
    "growing": lambda minute: minute / 30,
    "fading": lambda minute: 1.5 - minute / 60,
}


@pytest.mark.parametrize("step_min", [5, 10, 20])
@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize("echo", ECHOES)
@pytest.mark.parametrize(
    ("place", "tolerance"),
    [((70.5, 12.75), 0.01), ((46.5, 23.25), 0.06), ((40.5, 32.25), 0.06)],
    ids=["far", "near", "crossed"],
)
def test_standing_rain_stays_while_a_shower_moves(place, tolerance, echo, gain, step_min):
    """Each gain has a mean of 1 over the hour."""
    standing = ECHOES[echo](*place)
    rates = [shower(minute) + GAINS[gain](minute) * standing for minute in range(0, 61, step_min)]
    depth, truth = accumulate(rates, GRID, step_min), standing + exact_depth()
    assert np.abs(depth - truth).max() < tolerance * truth.max()


@pytest.mark.parametrize("step_min", [5, 15])
def test_an_echo_that_ends_within_the_hour_stays_and_the_shower_is_summed_as_without_it(step_min):
    echo = ECHOES["block"](70.5, 12.75)
    rates = [shower(minute) + max(1 - minute / 30, 0) * echo for minute in range(0, 61, step_min)]
    alone = accumulate(scans(step_min), GRID, step_min)
    assert accumulate(rates, GRID, step_min) == pytest.approx(alone + echo / 4, abs=0.02)


def test_clutter_that_flickers_stays_beside_missing_cells():
    clutter = ECHOES["block"](70.5, 12.75) * np.random.default_rng(3).lognormal(0, 0.1, (5, *X.shape))
    rates = scans() + clutter
    rates[:, 8, 70] = rates[2, 9, 73] = np.nan
    depth, truth = accumulate(rates, GRID), np.trapezoid(clutter, axis=0) / 4 + exact_depth()
    assert (np.isnan(depth) == np.isnan(rates).any(axis=0)).all()
    assert error(depth, truth) < 0.05


@pytest.mark.parametrize("step_min", [5, 15])
@pytest.mark.parametrize("echo", ["speck", "block", "plateau"])
def test_an_echo_stays_within_widespread_moving_rain(echo, step_min):
    wide = 3 * np.exp(5 * gaussian_filter(np.random.default_rng(4).normal(size=(50, 150)), 2.5))
    standing = ECHOES[echo](40.5, 32.25)
    frames = standing + [wide[:, 60 - minute : 150 - minute] for minute in range(61)]
    depth, truth = accumulate(frames[::step_min], GRID, step_min), np.trapezoid(frames, axis=0) / 60
    assert depth == pytest.approx(truth, abs=0.05 * standing.max())


def widespread_rain():
    """An hour of rain, minute by minute, that moves a cell to the east a minute and a fifth to the north."""
    wide = 3 * np.exp(5 * gaussian_filter(np.random.default_rng(4).normal(size=(62, 150)), 4))
    return np.array([shift(wide, (minute / 5, minute), order=1)[12:, 60:] for minute in range(61)])


RANGE_KM = np.hypot(X - 45, Y - 37.5)
BORDER_ECHOES = {
    "upwind": 8.0 * (X < 10),
    "downwind": 8.0 * (X > 87),
    "alongside": 8.0 * (Y > 65),
    "rim": np.where(RANGE_KM < 36, 8.0 * (RANGE_KM > 33), np.nan),
}


@pytest.mark.parametrize("step_min", [5, 10])
@pytest.mark.parametrize("echo", BORDER_ECHOES)
def test_an_echo_stays_along_the_border_of_the_data(echo, step_min):
    """In a corner the rain is over the echo from where it enters to where it leaves."""
    frames = widespread_rain() + BORDER_ECHOES[echo]
    depth, plain = (accumulate(frames[::step_min], GRID, step_min, advect) for advect in (True, False))
    truth = np.trapezoid(frames, axis=0) / 60
    assert np.nanmax(abs(depth - truth)) < np.nanmax(abs(plain - truth)) + 0.01 * np.nanmax(truth)
    assert np.nanmean(abs(depth - truth)) < 0.7 * np.nanmean(abs(plain - truth))


def test_a_partly_blocked_sector_is_not_filled_with_the_rain_beside_it():
    frames = widespread_rain() * np.where(abs(np.arctan2(Y - 20, X - 30) - 1) < 0.15, 0.3, 1)
    assert accumulate(frames[::10], GRID, 10) == pytest.approx(np.trapezoid(frames, axis=0) / 60, rel=0.1)


def test_rain_that_only_stands_counts_as_tracked():
    counts = Counter()
    accumulate([ECHOES["block"](40, 30)] * 3, GRID, counts=counts)
    assert counts == {"tracked": 2}


@pytest.mark.parametrize("count", [2, 10, 11, 16, 17])
def test_every_pair_of_a_long_record_is_summed_once(count):
    rates = [number**2 + 0 * X for number in range(count)]
    assert accumulate(rates, GRID, 60) == pytest.approx(np.trapezoid(rates, axis=0))


@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (2, 3), (40, 1)])
def test_tiny_grids_give_rates_within_those_seen(shape):
    rates = 1 + np.random.default_rng(1).random((3, *shape))
    depth = accumulate(rates, Grid.regular(*shape[::-1]), 30)
    assert (depth >= rates.min()).all() and (depth <= rates.max()).all()


def test_missing_cells_stay_missing_and_neither_spread_nor_count_as_dry():
    rates = scans()
    rates[:, :, 34:37] = rates[2, 5, 5] = np.nan
    depth = accumulate(np.ma.masked_invalid(rates), GRID)
    assert (np.isnan(depth) == np.isnan(rates).any(axis=0)).all()
    assert error(depth, exact_depth()) < 0.05


def test_each_pair_is_counted_by_what_could_be_done():
    counts, dry = Counter(), 0 * X
    noise = np.random.default_rng(2).random((2, *GRID.shape))
    depth = accumulate([*scans()[:2], dry, dry, *noise, np.nan * X], GRID, counts=counts)
    assert counts == {"tracked": 1, "borrowed": 1, "dry": 1, "unmatched": 2, "missing": 1}
    assert np.isnan(depth).all()
    assert accumulate(noise, GRID) == pytest.approx(noise.mean(axis=0) / 4)
    unknown = estimate_motion(*noise, GRID, 5)
    assert unknown.outcome == "unmatched" and np.isnan(unknown.speed_kmh)


def test_memory_does_not_grow_with_the_scans():
    def peak(count):
        tracemalloc.start()
        accumulate((shower(minute) for minute in range(count)), GRID, 1)
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    peak(3)
    assert peak(50) < peak(20) + 5 * X.nbytes


@pytest.mark.parametrize(
    ("rates", "options", "message"),
    [
        (scans()[:1], {}, "at least two scans"),
        ([], {"sums": True}, "at least one sum"),
        (scans().transpose(0, 2, 1), {}, r"scan 0 has shape \(90, 50\)"),
        ([X, X - 999], {}, "scan 1 holds a negative"),
        (scans(), {"step_min": 0}, "step_min must be a positive"),
        (scans(), {"frame_min": 4}, "4 does not divide 15"),
        (scans(), {"frame_min": 5, "sums": True}, "frame_min is for instants"),
    ],
)
def test_bad_input_is_named(rates, options, message):
    with pytest.raises(InputError, match=message):
        accumulate(rates, GRID, **options)


def test_real_rain_is_summed_better_than_by_pysteps(data):
    """The benchmark gives 0.638 for the plain sum of these hours, and 0.321 for pysteps."""
    squares = np.zeros(3)
    for rates in wet_hours(data / "nrw_2018-07" / "ry_5min.nc", 11):
        grid, reference = Grid.regular(273, 261), np.trapezoid(rates, axis=0) / 12
        plain, advected = (accumulate(rates[::6], grid, 30, advect) for advect in (False, True))
        squares += [np.sum(each**2) for each in (reference, plain - reference, advected - reference)]
        assert advected.sum() == pytest.approx(plain.sum(), rel=0.05)
    plain, advected = np.sqrt(squares[1:] / squares[0])
    assert plain == pytest.approx(0.638, abs=5e-4)
    assert advected < 0.321


def test_each_hour_has_its_own_velocity_and_counts_by_its_rain():
    first = [shower(minute) for minute in range(0, 60, 5)]
    second = [2 * shower(minute, (60, 45), (-20, 0)) for minute in range(0, 61, 5)]
    second[4] = np.nan * X
    found = motion_statistics([*first, *second, *[0 * X] * 11, *[np.nan * X] * 13], GRID, 5, min_wet=0.04)
    assert found.counts == {"used": 2, "dry": 1, "missing": 1}
    assert found.speeds_kmh == pytest.approx([np.hypot(40, 25), 20], abs=1)
    assert found.directions_deg == pytest.approx([32, 180], abs=2)
    assert found.weights == pytest.approx(np.array([12 + 4, 12 * 4]) / 64, abs=1e-3)
    assert found.speed_kmh == found.speeds_kmh[1]


@pytest.mark.parametrize(
    ("rates", "step_min", "message"),
    [(scans(), 60, "too far apart"), (scans()[:3], 5, "too short"), (0 * scans(), 15, "no period has rain")],
)
def test_a_record_that_shows_no_motion_is_refused(rates, step_min, message):
    with pytest.raises(InputError, match=message):
        motion_statistics(rates, GRID, step_min)
