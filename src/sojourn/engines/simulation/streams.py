"""Random streams, each named by a seed, a purpose and a scenario, and by nothing else."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """What a stream is for. Changing these numbers would change every simulated figure."""

    LIVES = 0
    ECONOMY = 1
    CLAIMS = 2
    RESAMPLES = 3
    PARAMETERS = 4
    TWINS = 5


def stream(seed: int, purpose: Purpose, scenario: int) -> np.random.SeedSequence:
    """The seed of one scenario's numbers, which does not depend on how many others there are."""
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), scenario))
