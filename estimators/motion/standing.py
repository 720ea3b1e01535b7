"""The part of the scans that stands still, such as clutter or rain on a ridge. It must not be advected.

A standing patch is ``gain[scan] * shape[y, x]``, so it may grow or fade, and moving rain adds to it.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from estimators.arrays import Bools, Floats, Ints

Patch = tuple[Ints, Ints, Floats]
"""Rows, columns, and the standing rates ``[scan, cell]`` there."""

_WET_MM_H = 0.1
"""The usual threshold of rain. Patches are told apart above it, since smooth tails would join them all."""
_TOLERANCE_PER_STEP, _MOST_TOLERANCE = 0.1, 0.5
"""By what share a steady slope may change. Rain that moves so little is summed well in place."""
_STEADY_SHARE = 0.5
"""The share of a patch's slopes that must be steady. Passing rain may disturb the others."""
_LEAST_GAIN = 0.5
"""A scan with less of a patch than this says little about its shape."""
_MOST_FLICKER = 0.25
"""A patch whose typical rate exceeds its least by a larger share has moving rain in it."""
_LEAST_BRIEF_MM_H = 1.0
"""A patch that few scans show must reach this rate, since specks of drizzle often agree by chance."""
_LEAST_EMBEDDED, _LEAST_EDGE_CELLS = 0.25, 16
"""An embedded patch must somewhere make this share of the rain, and an edge must join this many cells.
In real scans, weaker patches and shorter edges are common by chance."""


def without_lone_patches(scans: Floats) -> Floats:
    """The scans ``[scan, y, x]`` less the patches that keep their place and shape.

    They are found without the motion, whose estimate they would pull toward zero.
    """
    from estimators.motion.loops import lasting_rain

    # Leaving out one end lets a patch grow from nothing, or fade to nothing.
    lasting = lasting_rain(scans, len(scans) - 1 if len(scans) > 3 else len(scans))
    rest = _without(scans, _fitted(scans, lasting, _WET_MM_H, _tolerance(scans), _majority(scans)))
    if len(scans) == 2:
        return rest
    # An echo may also come and go. Two scans show that it stands, if they agree closely.
    return _without(rest, _fitted(rest, lasting_rain(rest, 2), _LEAST_BRIEF_MM_H, _TOLERANCE_PER_STEP, 2))


def _without_embedded_patches(scans: Floats, shift: Floats) -> Floats:
    """The scans less the patches that stay behind in rain that moves by ``shift`` a step.

    With scans R = S + M, of which only M moves, S(x) = R[k](x) - M[k + 1](x + shift). That gives S from its
    values downwind. Rain that grows and dies by chance seldom does so at one place in every step, so the
    least over all k is taken as the shape.
    """
    from estimators.motion.loops import unmoved

    # That formula finds rain that lasts or fades, and backward in time rain that grows. Either may be absent
    # from the scan at its weak end.
    early, late = (scans[:-1], scans[1:]) if len(scans) > 3 else (scans, scans)
    shape = np.maximum(unmoved(early, shift), unmoved(late[::-1].copy(), -shift))
    wet = shape > _WET_MM_H
    shape *= wet
    cores = wet.copy()
    cores[wet] = shape[wet] > _WET_MM_H + _LEAST_EMBEDDED * np.nanmean(scans[:, wet], axis=0)
    steady = _steady(scans, shape, cores, _tolerance(scans), _majority(scans))
    return _without(
        scans, ((rows, columns, np.outer(gains, shape[rows, columns])) for rows, columns, gains in steady)
    )


def standing_edges(scans: Floats) -> Bools:
    """The cells at sharp edges that stay in place within rain."""
    from scipy import ndimage

    edges = ndimage.label(_cliffs(scans))[0]
    return (edges > 0) & (np.bincount(edges.ravel()) >= _LEAST_EDGE_CELLS)[edges]


def without_whole_patches(scans: Floats, shift: Floats, edges: Bools) -> tuple[Floats, Bools]:
    """The scans less the embedded patches whose ``edges`` go with them, and the edges that are left.

    A patch cannot be measured where the rain is over it from one border of the data to another. Taking out
    only the rest of it would make new edges. A lack of rain, as in a blocked beam, keeps its edges too.
    """
    from scipy.ndimage import binary_propagation

    rest = _without_embedded_patches(scans, shift)
    if not edges.any():
        return rest, edges
    spoiled = binary_propagation(edges & _cliffs(rest), mask=edges | (rest < scans).any(axis=0))
    return np.where(spoiled, scans, rest), edges & spoiled


def _cliffs(scans: Floats) -> Bools:
    from estimators.motion.loops import lasting_cliffs

    return lasting_cliffs(scans, _WET_MM_H) | lasting_cliffs(scans.swapaxes(1, 2), _WET_MM_H).T


def _tolerance(scans: Floats) -> float:
    return min(_TOLERANCE_PER_STEP * (len(scans) - 1), _MOST_TOLERANCE)


def _majority(scans: Floats) -> int:
    return len(scans) // 2 + 1


def _without(scans: Floats, patches: Iterable[Patch]) -> Floats:
    rest = scans.copy()
    for rows, columns, standing in patches:
        rest[:, rows, columns] = np.maximum(scans[:, rows, columns] - np.nan_to_num(standing), 0)
    return rest


def _fitted(scans: Floats, guess: Floats, peak_mm_h: float, tolerance: float, quorum: int) -> Iterator[Patch]:
    """The steady patches of ``guess``, each with the largest shape that fits under all the scans."""
    for rows, columns, gains in _steady(scans, guess, guess > peak_mm_h, tolerance, quorum):
        rates, shown = scans[:, rows, columns], gains > _LEAST_GAIN
        scaled = rates[shown] / gains[shown, None]
        shape = np.fmin.reduce(scaled)
        if not (wet := shape > _WET_MM_H).any():
            continue
        # Of two scans the larger is typical, since the other is the shape itself.
        typical = np.sort(scaled[:, wet], axis=0)[len(scaled) // 2]
        flicker = np.median(np.fmax(typical, shape[wet]) / shape[wet]) - 1
        if flicker < min(tolerance, _MOST_FLICKER):
            # The least of a few noisy rates lies about one deviation below their median, and the largest two
            # above it. The millionth takes in the rounding of rates that were stored as 32-bit floats.
            yield rows, columns, (1 + 3 * flicker + 1e-6) * np.outer(gains, shape)


def _steady(
    scans: Floats, shape: Floats, cores: Bools, tolerance: float, quorum: int
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The cells and gains of each patch of ``shape`` with a core, if ``quorum`` scans have its slopes."""
    from scipy import ndimage

    from estimators.motion.loops import slope_gains

    patches = ndimage.label(shape > _WET_MM_H)[0]
    boxes, steady = ndimage.find_objects(patches), {}
    for patch in np.unique(patches[cores]):
        gains, share = slope_gains(
            scans, shape, *_cells(patches, patch, boxes), tolerance, quorum, _LEAST_GAIN
        )
        if share > _STEADY_SHARE:
            steady[patch] = gains
    if steady and ((shape > 0) & (patches == 0)).any():
        # Faint tails go with the nearest patch. Left behind, they would be tracked as a standing ring.
        nearest = ndimage.distance_transform_edt(patches == 0, return_distances=False, return_indices=True)
        patches = np.where(shape > 0, patches[tuple(nearest)], 0)
        boxes = ndimage.find_objects(patches)
    for patch, gains in steady.items():
        yield *_cells(patches, patch, boxes), gains


def _cells(patches: Ints, patch: int, boxes: list[tuple[slice, slice]]) -> tuple[Ints, Ints]:
    box = boxes[patch - 1]
    rows, columns = np.nonzero(patches[box] == patch)
    return rows + box[0].start, columns + box[1].start
