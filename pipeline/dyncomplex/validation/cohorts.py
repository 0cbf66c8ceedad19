"""Simulated scalp cohorts for each kind of question, in which one known thing changes."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from dyncomplex.io.source import Source
from dyncomplex.recipe.in_memory import memory_source
from dyncomplex.recipe.loading import parse_recipe
from dyncomplex.recipe.model import Recipe
from dyncomplex.simulate import Scalp, ScalpState
from dyncomplex.stages.plan.plan import Plan, make_plan
from dyncomplex.stages.tasks import run_in_turn
from dyncomplex.utils.arrays import Array
from dyncomplex.validation.trial import POOLED, SFREQ

MEASURES = ("cd", "bcd", "irreversibility")
GROUPS = "groups in two states"
DRAWS = 999
_SECONDS = 120
_SIGNAL = 20e-6  # Volts, as `Scalp` gives.
_COUPLING, _NOISE = 0.5, 0.2  # The noise is white, and is a share of the signal.
_MUSCLE = signal.butter(2, 20, "highpass", fs=SFREQ)


@dataclass(frozen=True)
class Change:
    """How far a recording at level 1 departs from one at level 0."""

    gain: float = 0.0  # Added to a gain of 1, which the noise does not get.
    sensor_noise: float = 0.0  # The most that is added to an electrode's noise, as a share of it.
    muscle: float = 0.0  # The most on an electrode, as a share of the signal.
    slowing: float = 0.0
    coupling: float = 0.0
    shared_noise: float = 0.0  # White, from three sources, as a share of the signal.
    other_sources: float = 0.0  # Uncoupled ones, as many as the coupled, as a share of the signal.


CHANGES = {
    "gain": Change(gain=1),
    "sensor noise": Change(sensor_noise=2),
    "muscle": Change(muscle=0.6),
    "a filter": Change(slowing=0.7),
    "doubled coupling": Change(coupling=_COUPLING),
    "doubled coupling in the quieter state": Change(coupling=_COUPLING, gain=-0.5),
    "shared noise": Change(shared_noise=0.4),
    "louder uncoupled sources": Change(other_sources=1),
}


class Head:
    """One subject, whose electrodes each have their own share of any added noise."""

    def __init__(self, n_sensors: int, rng: np.random.Generator) -> None:
        self.rng, self.scalp = rng, Scalp(n_sensors, sensor_noise=0, seed=rng)
        self.others = Scalp(n_sensors, sensor_noise=0, seed=rng)
        self.shared = Scalp(n_sensors, 3, sensor_noise=0, persistence=0, seed=rng)
        self.shares = rng.uniform(0.25, 1, (n_sensors, 1))

    def record(self, change: Change, level: float, seconds: float) -> Array:
        rng, length = self.rng, round(seconds * SFREQ)
        state = ScalpState(coupling=_COUPLING + level * change.coupling)
        data = (1 + level * change.gain) * self.scalp.sample(length, state, seed=rng)
        noise = _NOISE * (1 + level * change.sensor_noise * self.shares)
        data += _SIGNAL * noise * rng.standard_normal(data.shape)
        if size := level * change.muscle:
            muscle = signal.lfilter(*_MUSCLE, rng.standard_normal(data.shape))
            data += _SIGNAL * size * self.shares * muscle / muscle.std()
        for head, size in ((self.shared, change.shared_noise), (self.others, change.other_sources)):
            if level * size:
                data += level * size * head.sample(length, seed=rng)
        pole = level * change.slowing
        return signal.lfilter([1 - pole], [1, -pole], data) if pole else data


class File(NamedTuple):
    """One of a subject's recordings, which passes through its levels for equal times."""

    levels: tuple[float, ...]
    state: str | None = "rest"  # If None, the first half is "b" and the second is "a".
    seconds: float = _SECONDS


_TWO_STATES = [File((1,), "a"), File((0,), "b")]
# Each subject's files, and the recipe's [compare] table.
_DESIGNS: dict[str, tuple[list[File], dict[str, Any]]] = {
    "contrast": (_TWO_STATES, {}),
    GROUPS: (_TWO_STATES, {"by": "x"}),  # Every second subject stays at level 0.
    "trend on a dose": (
        [File((dose,), f"dose {dose}", 80) for dose in (0, 0.5, 1)],
        {"trends": ["x"], "contrasts": []},
    ),
    "trend on a regressor": ([File((0.5, 0, 1), seconds=2 * _SECONDS)], {"trends": ["x"]}),
    "transition": (
        [File((0, 1), None, 2 * _SECONDS)],
        {"transitions": [["b", "a"]], "contrasts": []},
    ),
}


class Case(NamedTuple):
    design: str
    change: str
    n_sensors: int = 6
    reference: str | None = None

    @property
    def name(self) -> str:
        reference = {"average": ", average reference", "laplacian": ", Laplacian", None: ""}
        return f"{self.design}: {self.change}, {self.n_sensors} sensors{reference[self.reference]}"

    def plan(self, n_subjects: int, seed: int) -> Plan:
        """Simulate the recordings, and plan a run with the default cleaning and controls."""
        files, compare = _DESIGNS[self.design]
        follows_windows = len(files[0].levels) > 1
        bootstrap = 0 if follows_windows else 200  # Only that of a pool is cheap.
        tables = {
            "channels": {"reference": self.reference} if self.reference else {},
            "windows": {"length": 10} if follows_windows else POOLED,
            "measures": {"include": MEASURES},
            "significance": {"bootstrap": bootstrap, "surrogates": 0},
            "compare": compare | {"permutations": DRAWS},
        }
        recipe = parse_recipe({**tables, "seed": seed % 2**63}, "validation")
        with TemporaryDirectory() as folder:
            sources = self._simulate(n_subjects, seed, recipe, Path(folder))
            return make_plan(sources, recipe, run_in_turn)

    def _simulate(self, n_subjects: int, seed: int, recipe: Recipe, folder: Path) -> list[Source]:
        """The design table and any regressor are written to ``folder``."""
        rng, change = np.random.default_rng(seed), CHANGES[self.change]
        table, rows, sources = folder / "design.csv", ["subject,state,x\n"], []
        for number in range(n_subjects):
            head, group = Head(self.n_sensors, rng), "AB"[number % 2]
            is_spared = self.design == GROUPS and group == "B"
            for file in _DESIGNS[self.design][0]:
                levels, subject = [0] if is_spared else file.levels, f"s{number}"
                data = np.hstack(
                    [head.record(change, x, file.seconds / len(levels)) for x in levels]
                )
                options = _read_options(file, subject, head.scalp.channels, folder)
                source = memory_source(data, options, recipe.channels, recipe.states)
                sources.append(replace(source, design=table))
                rows.append(f"{subject},{file.state},{group if recipe.compare.by else levels[0]}\n")
        table.write_text("".join(rows), encoding="utf-8")
        return sources


def _read_options(file: File, subject: str, channels: list[str], folder: Path) -> dict[str, Any]:
    options: dict[str, Any] = {
        "name": f"{subject} {file.state}",
        "subject": subject,
        "state": file.state,
        "sfreq": SFREQ,
        "orientation": "channels x times",
        "channel_names": channels,
    }
    if not file.state:
        options["intervals"] = [[0, file.seconds / 2, "b"], [file.seconds / 2, file.seconds, "a"]]
    elif len(file.levels) > 1:
        levels = np.repeat(file.levels, int(file.seconds) // len(file.levels))
        rows = (f"{second},{level}\n" for second, level in enumerate(levels))
        options["regressors"] = str(path := folder / "regressor.csv")
        path.write_text("time_s,x\n" + "".join(rows), encoding="utf-8")
    return options
