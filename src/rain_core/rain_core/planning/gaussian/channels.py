"""What a robot's teammates leave for it to gain.

A channel is a hypothesis together with one set of teammates that may survive to see it. The
search maximises a weighted sum over channels, so one channel per hypothesis is the paper's best
response, and several hedge against several attacks.
"""

import math
from typing import NamedTuple

import numpy as np

from rain_core.arrays import Bools, Floats, Ints, hot_kernel, kernel
from rain_core.models.covariance import (
    PACKED_SIZE,
    Process,
    Symmetric,
    determinant,
    load,
    load_information,
    predict,
    store,
    update,
)
from rain_core.models.sensing import View, noise_scale
from rain_core.planning.gaussian.forecast import Forecast
from rain_core.planning.gaussian.objective import Looks, add_up, subset_key

_PER_ROW = 3
"""The most channels of one hypothesis."""
_LEAST_SHARE = 0.05
_PROBE_EVERY = 4
"""Steps between the trial looks from which the search's estimates are interpolated."""


class Channels(NamedTuple):
    """Channels `first[row]` up to `first[row + 1]` belong to a hypothesis."""

    first: Ints
    weights: Floats
    information: Floats
    """The teammates'. This and the next three are indexed by channel and step."""
    covariances: Floats
    """Packed, with the teammates' information alone."""
    determinants: Floats
    carry: Floats
    """For how many steps' worth a gain made now counts, this step included."""
    rates: Floats
    """`rates[row, step]`: the mean gain per step from watching a hypothesis from then on."""


@kernel
def _likely_cases(
    looks: Looks, row: int, cases: Bools, weights: Floats
) -> tuple[Ints, Floats, int]:
    """Merge the cases that leave the same looks at a row, and keep those that matter most."""
    keys = np.empty(len(cases), np.uint64)
    members, merged, count = np.empty(len(cases), np.int64), np.zeros(len(cases)), 0
    for case in range(len(cases)):
        key, group = subset_key(looks, row, cases[case]), 0
        while group < count and keys[group] != key:
            group += 1
        if group == count:
            keys[count], members[count] = key, case
            count += 1
        merged[group] += weights[case]
    # A rare case still matters if it leaves the target with few watchers.
    stakes = np.empty(count)
    for group in range(count):
        watchers = 0
        for entry in range(looks.first[row], looks.first[row + 1]):
            watchers += cases[members[group], looks.robots[entry]]
        stakes[group] = merged[group] / (1.0 + 2.0 * watchers)
    chosen, chosen_weights = np.empty(_PER_ROW, np.int64), np.zeros(_PER_ROW)
    total, covered, kept = stakes.sum(), 0.0, 0
    while kept < _PER_ROW:
        group = int(stakes.argmax())
        if kept and stakes[group] < _LEAST_SHARE * total:
            break
        chosen[kept], chosen_weights[kept] = members[group], merged[group]
        covered += stakes[group]
        stakes[group], kept = 0.0, kept + 1
    for group in range(kept):
        chosen_weights[group] *= total / covered
    return chosen, chosen_weights, kept


@hot_kernel
def _typical_look(process: Process, view: View) -> Symmetric:
    """The information of a sighting from a good distance, with no direction favoured."""
    distance = 0.4 * view.range
    scale = noise_scale(view, distance)
    if process.moving:
        k = 1.0 / (scale * distance * math.sqrt(view.range_variance * view.bearing_variance))
        return k, 0.0, k, 0.0, 0.0, 0.0
    k = 1.0 / (3.0 * scale * view.range_variance)
    return k, 0.0, k, 0.0, 0.0, k


@hot_kernel
def _probe(
    process: Process, channels: Channels, channel: int, step: int, typical: Symmetric
) -> tuple[float, float]:
    """The carry of one typical look at `step`, and the rate of looking from then on."""
    steps = channels.determinants.shape[1]
    once = update(process, load(channels.covariances[channel, step]), typical)
    always = once
    first = math.log(channels.determinants[channel, step] / determinant(process, once))
    lasting = watched = first
    for later in range(step + 1, steps):
        theirs = load_information(channels.information[channel, later])
        once = update(process, predict(process, once), theirs)
        always = update(process, update(process, predict(process, always), theirs), typical)
        lasting += math.log(channels.determinants[channel, later] / determinant(process, once))
        watched += math.log(channels.determinants[channel, later] / determinant(process, always))
    return lasting / first if first > 1e-9 else 1.0, watched / (steps - step)


@hot_kernel
def _fill_estimates(
    process: Process, channels: Channels, row: int, channel: int, typical: Symmetric
) -> None:
    end = channels.determinants.shape[1] - 1
    end_carry, end_rate = _probe(process, channels, channel, end, typical)
    channels.carry[channel, end] = 1.0
    channels.rates[row, end] += channels.weights[channel] * end_rate
    while end > 0:
        start = max(end - _PROBE_EVERY, 0)
        carry, rate = _probe(process, channels, channel, start, typical)
        for step in range(start, end):
            share = (step - start) / (end - start)
            channels.carry[channel, step] = carry + share * (end_carry - carry)
            channels.rates[row, step] += channels.weights[channel] * (
                rate + share * (end_rate - rate)
            )
        end, end_carry, end_rate = start, carry, rate


@kernel
def make_channels(
    forecast: Forecast, view: View, looks: Looks, rows: Ints, cases: Bools, weights: Floats
) -> Channels:
    """The channels of the hypotheses in `rows`, for weighted cases of surviving teammates."""
    process, steps, most = forecast.process, forecast.places.shape[1], _PER_ROW * len(rows)
    channels = Channels(
        np.zeros(len(rows) + 1, np.int64),
        np.empty(most),
        np.empty((most, steps, 6)),
        np.empty((most, steps, PACKED_SIZE)),
        np.empty((most, steps)),
        np.empty((most, steps)),
        np.zeros((len(rows), steps)),
    )
    for local, row in enumerate(rows):
        chosen, chosen_weights, count = _likely_cases(looks, row, cases, weights)
        channels.first[local + 1] = channels.first[local] + count
        for group in range(count):
            channel = channels.first[local] + group
            channels.weights[channel] = chosen_weights[group] * forecast.weights[row]
            covariance = load(forecast.priors[row])
            add_up(looks, row, cases[chosen[group]], channels.information[channel])
            for step in range(steps):
                theirs = load_information(channels.information[channel, step])
                covariance = update(process, predict(process, covariance), theirs)
                store(channels.covariances[channel, step], covariance)
                channels.determinants[channel, step] = determinant(process, covariance)
            _fill_estimates(process, channels, local, channel, _typical_look(process, view))
    return channels
