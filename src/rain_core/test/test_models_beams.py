import math
from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

from rain_core.models.beams import beam_angles, beam_csqmi, beam_layout


def enumerated_csqmi(occupancy, distances, z_max, sigma):
    """The definition: a sum over every map, and an integral over readings."""
    z = np.linspace(-8 * sigma, z_max + 8 * sigma, 4001)
    maps = np.array(list(product([False, True], repeat=len(occupancy))))
    prior = np.where(maps, occupancy, 1 - occupancy).prod(axis=1)[:, None]
    first_hit = np.where(maps, distances, z_max).min(axis=1)[:, None]
    joint = prior * norm.pdf(z, first_hit, sigma)
    independent = prior * joint.sum(axis=0)
    return math.log((joint**2).sum() * (independent**2).sum() / (joint * independent).sum() ** 2)


@pytest.mark.parametrize("seed", range(12))
def test_closed_form_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    count, sigma = rng.integers(1, 8), rng.choice([0.01, 0.05, 0.3])
    occupancy, distances = rng.random(count), np.sort(rng.uniform(0, 1, count))
    occupancy[rng.random(count) < 0.2] = seed % 2
    expected = enumerated_csqmi(occupancy, distances, 1.0, sigma)
    assert beam_csqmi(occupancy, distances, 1.0, sigma) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("occupancy", "distances", "z_max", "sigma", "nats"),
    [
        ([0.5], [0.1], 1.5, 0.01, math.log(2)),
        ([0.5] * 15, np.linspace(0.05, 1.45, 15), 1.5, 0.01, 1.0986122868),
        ([0.2, 0.5, 0.8], [0.1, 0.2, 0.3], 0.4, 0.05, 0.5560224700),
        ([0.0, 1.0, 0.5], [0.1, 0.2, 0.3], 0.4, 0.05, 0.0),
    ],
)
def test_known_values(occupancy, distances, z_max, sigma, nats):
    value = beam_csqmi(np.array(occupancy), np.array(distances), z_max, sigma)
    assert value == pytest.approx(nats, abs=1e-9)


def test_beams_share_the_field_of_view_evenly():
    angles = beam_angles(*beam_layout(math.pi, 4), 4)
    np.testing.assert_allclose(np.degrees(angles), [-135, -45, 45, 135], atol=1e-4)
    assert beam_layout(0.5, 1)[0] == 0.0
