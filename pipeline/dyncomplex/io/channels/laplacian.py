"""The surface Laplacian, as one matrix that can be applied while streaming."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legval

from dyncomplex.io.channels.derivation import Derivation
from dyncomplex.io.channels.positions import place, standard_montage
from dyncomplex.io.failures import Refusal, listing
from dyncomplex.io.options import ChannelOptions
from dyncomplex.io.recording import Floats
from dyncomplex.io.signals import Channel

_FEWEST_ELECTRODES = 8
# With fewer than this, it is a rough spatial high-pass rather than a current source density.
_AMPLE_ELECTRODES = 32
_SAME_PLACE_METRES = 1e-4
# Of the cap's width. A ring, or a patch of under 20 degrees about its middle, is flatter.
_LEAST_DEPTH = 0.1
# The spline's settings are MNE's defaults.
_STIFFNESS, _SMOOTHING, _LEGENDRE_TERMS = 4, 1e-5, 50
_OTHER_REFERENCE = 'choose another `channels.reference`, such as "average"'


def add_laplacian(
    chosen: Derivation, channels: Sequence[Channel], names: Sequence[str], options: ChannelOptions
) -> Derivation:
    """Fit a Laplacian to those of ``chosen.common``, the good EEG channels, that have a place."""
    scalp = [at for at, channel in enumerate(channels) if channel.type == "eeg"]
    notes: list[str] = []
    positions, is_standard = _scalp_positions(channels, scalp, notes)
    placed = [at for at in chosen.common if np.isfinite(positions[at]).all()]
    _check_count(len(placed), len(chosen.common), options.faulty)
    outputs = dict(zip(chosen.names, chosen.active, strict=True))
    reason = "no scalp electrode with a position, so it has no Laplacian"
    unplaced = {name: reason for name, at in outputs.items() if at not in placed}
    if unplaced and options.include:
        raise Refusal(
            f"{listing(unplaced)} is {reason}. Take it out of `channels.include`, or "
            f"{_OTHER_REFERENCE}."
        )
    outputs = {name: at for name, at in outputs.items() if name not in unplaced}
    _check_distinct([names[at] for at in placed], positions[placed])
    # Only the spline's own electrodes count, so that files that share those share a Laplacian.
    centre, radius = _head_sphere(positions[placed], is_standard, notes)
    matrix = _spline_laplacian(tuple(map(tuple, positions[placed] - centre))) / radius**2
    whose = "the standard" if is_standard else "its own"
    note = f"The Laplacian is fitted to {len(placed)} electrodes, at {whose} positions."
    rough = " With so few, it is only a rough one." if len(placed) < _AMPLE_ELECTRODES else ""
    return replace(
        chosen,
        names=list(outputs),
        active=list(outputs.values()),
        common=placed,
        laplacian=matrix[[placed.index(at) for at in outputs.values()]],
        left_out=chosen.left_out | unplaced,
        notes=[*chosen.notes, note + rough, *notes],
    )


def _scalp_positions(
    channels: Sequence[Channel], scalp: list[int], notes: list[str]
) -> tuple[Floats, bool]:
    """Return every channel's position (NaN if unknown), and whether they are the standard ones."""
    standard = place([replace(channel, position=None) for channel in channels], scalp)
    measured = [at for at in scalp if channels[at].position is not None]
    if len(measured) < _FEWEST_ELECTRODES:
        return standard, True
    positions = place(channels, measured)
    # The standard head has another origin and size, so it is first fitted to this one.
    named = np.flatnonzero(np.isfinite(standard[:, 0]))
    both, lacking = np.intersect1d(named, measured), np.setdiff1d(named, measured)
    if len(lacking) and len(both) >= _FEWEST_ELECTRODES and not _is_flat(standard[both]):
        affine = np.column_stack([standard, np.ones(len(standard))])
        positions[lacking] = affine[lacking] @ np.linalg.lstsq(affine[both], positions[both])[0]
        notes.append(
            f"The file has no position for {listing(channels[at].label for at in lacking)}, so "
            "the standard ones were fitted to its other electrodes."
        )
    return positions, False


def _is_flat(positions: Floats) -> bool:
    extents = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return bool(extents[2] < _LEAST_DEPTH * extents[0])


def _check_count(n_placed: int, n_good: int, faulty: Sequence[tuple[str, str]]) -> None:
    if n_good < _FEWEST_ELECTRODES:
        reasons = "; ".join(f"{name} is {why}" for name, why in faulty[:4])
        faults = f" ({reasons})" if faulty else ""
        raise Refusal(
            f"it has {n_good} good scalp EEG electrodes{faults}, and a Laplacian needs at least "
            f"{_FEWEST_ELECTRODES}. {_OTHER_REFERENCE[0].upper()}{_OTHER_REFERENCE[1:]}."
        )
    if n_placed < _FEWEST_ELECTRODES:
        raise Refusal(
            f"{n_placed} of its {n_good} electrodes have a position, and a Laplacian needs at "
            f"least {_FEWEST_ELECTRODES}. Give their 10-05 names in `channel_names`, set a montage "
            f"with MNE and save the file as FIF, or {_OTHER_REFERENCE}."
        )


def _check_distinct(names: Sequence[str], positions: Floats) -> None:
    distances = np.linalg.norm(positions[:, None] - positions, axis=2) + np.eye(len(names))
    if (crowded := np.flatnonzero(distances.min(axis=1) < _SAME_PLACE_METRES)).size:
        raise Refusal(
            f"{listing(np.array(names)[crowded].tolist())} share a position, so no Laplacian can "
            "be fitted. Correct the positions, or put all but one in `channels.exclude`."
        )


def _head_sphere(positions: Floats, is_standard: bool, notes: list[str]) -> tuple[Floats, float]:
    """Return the centre and radius of the sphere on which the electrodes lie."""
    if _is_flat(positions):
        if not is_standard:
            raise Refusal(
                "its electrodes lie nearly in one plane, so they do not show the centre of the "
                f"head, which a Laplacian needs. Give positions in 3D, or {_OTHER_REFERENCE}."
            )
        notes.append("As its electrodes lie nearly in a plane, the standard head's sphere is used.")
        positions = np.array(list(standard_montage().values()))
    # On a sphere, |p|^2 = 2 p.c + r^2 - |c|^2, which is linear in the centre c.
    design = np.column_stack([2 * positions, np.ones(len(positions))])
    centre = np.linalg.lstsq(design, (positions**2).sum(axis=1))[0][:3]
    return centre, float(np.linalg.norm(positions - centre, axis=1).mean())


@lru_cache(maxsize=4)  # A cohort usually shares one cap.
def _spline_laplacian(from_centre: tuple[tuple[float, ...], ...]) -> Floats:
    """Return the matrix from potentials to minus their Laplacian on the unit sphere.

    This is the spherical spline of Perrin et al. (1989).
    """
    directions = np.array(from_centre) / np.linalg.norm(from_centre, axis=1, keepdims=True)
    cosines, n = directions @ directions.T, len(directions)
    degree = np.arange(1.0, _LEGENDRE_TERMS + 1)
    eigenvalues = degree * (degree + 1)
    weights = (2 * degree + 1) / (4 * np.pi * eigenvalues**_STIFFNESS)
    spline = legval(cosines, [0, *weights]) + _SMOOTHING * np.eye(n)
    # The spline has a constant term, and its other coefficients sum to zero.
    system = np.block([[spline, np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
    coefficients = np.linalg.solve(system, np.eye(n + 1, n))[:n]
    return legval(cosines, [0, *weights * eigenvalues]) @ coefficients
