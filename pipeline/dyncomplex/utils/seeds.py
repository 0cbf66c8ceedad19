"""Random seeds that depend on what the work is, and never on when or where it runs."""

import hashlib
import json

import numpy as np

from dyncomplex.errors import DataError

Seed = int | np.random.Generator | np.random.SeedSequence


def random_generator(seed: Seed) -> np.random.Generator:
    """The generator for a seed that a user gave."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be a whole number of at least 0; got {seed!r}.") from None


def seed_for(*identity: str | int | float) -> int:
    """Derive a seed from the recipe's seed and the words and numbers that name a piece of work."""
    return int.from_bytes(hashlib.sha256(json.dumps(identity).encode()).digest()[:8])


def evenly_spaced(count: int, most: int) -> list[int]:
    """Choose up to ``most`` indices, evenly spaced through ``count``."""
    taken = min(count, most)
    return ((np.arange(taken) + 0.5) * count / max(taken, 1)).astype(int).tolist()
