"""Random streams, each named by a seed, a purpose and a scenario, and by nothing else."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    LIVES = 0
    ECONOMY = 1
    CLAIMS = 2


def stream(seed: int, purpose: Purpose, scenario: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), scenario))
