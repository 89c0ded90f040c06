"""Small models, frames, and the exact linear filter and smoother to compare the Kalman filters with."""

from functools import cache

import casadi
import numpy as np
from scipy.linalg import expm

from opcua_softsensor.estimators.catalog import build_estimator
from opcua_softsensor.estimators.interface import Frames
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.modelling.process import finish
from opcua_softsensor.times import HOUR, MINUTE
from validation.rigs.tuning import tuning_of


def process_of(build):
    model = Model(build.__name__)
    build(model)
    return finish(model)


@cache
def estimator_of(name, build, **options):
    return build_estimator(name, process_of(build), options)


def frames_of(inputs, measurements, cycle=MINUTE, times=None, ages=None):
    measurements = np.asarray(measurements, dtype=float)
    count = len(measurements)
    inputs = np.broadcast_to(np.asarray(inputs, dtype=float), (count, np.shape(inputs)[-1])).copy()
    times = cycle * np.arange(count) if times is None else np.asarray(times)
    ages = np.zeros(measurements.shape, np.int64) if ages is None else np.asarray(ages)
    return Frames(times, inputs, inputs, inputs, inputs, measurements, ages)


def run(estimator, frames, changes=None):
    tuning = tuning_of(estimator, changes)
    return estimator.run(estimator.start(tuning), frames, tuning)


def _declare_cart(model, minimum=-np.inf):
    force = model.input("force", "1", default=0)
    position = model.state("position", "1", initial=1, initial_variance=2, process_noise=0.3, minimum=minimum)
    speed = model.state("speed", "1", initial=0.5, initial_variance=1, process_noise=0.7)
    model.output("ahead", "1", position + 2 * speed)
    model.measurement("near", "1", position, variance=0.04)
    model.measurement("far", "1", position - speed, variance=0.09)
    share = model.event("brake", "1")
    model.jump(share, speed, (1 - share) * speed + 0.1 * position, variance=0.2)
    return force, position, speed


def cart(model):
    """Linear, and integrated without error by any rule of second order."""
    force, position, speed = _declare_cart(model)
    model.rate(position, speed)
    model.rate(speed, force)


def fenced_cart(model):
    force, position, speed = _declare_cart(model, minimum=0)
    model.rate(position, speed)
    model.rate(speed, force)


def spring(model):
    force, position, speed = _declare_cart(model)
    model.rate(position, speed)
    model.rate(speed, force - 9 * position - 40 * speed)


def stepping_cart(model):
    force, position, speed = _declare_cart(model)
    hours = model.time_step(1 / 60)
    model.next_value(position, position + hours * speed + hours**2 / 2 * force)
    model.next_value(speed, speed + hours * force)


def pendulum(model):
    torque = model.input("torque", "1", default=0)
    angle = model.state("angle", "1", initial=0.8, initial_variance=0.3, process_noise=0.01)
    speed = model.state("speed", "1", initial=0, initial_variance=0.5, process_noise=0.05)
    friction = model.parameter("friction", "1", 0.3, initial_variance=0.04, process_noise=1e-3)
    model.rate(angle, speed)
    model.rate(speed, torque - 4 * casadi.sin(angle) - friction * speed)
    model.measurement("reach", "1", casadi.sin(angle), variance=0.01)


class Exact:
    """The carts and the spring as one joint normal distribution of every state at every time.

    Conditioning it on all readings so far is the exact filter, and on all readings the exact smoother. It shares no
    recursion with the code under test.
    """

    PROBES = np.array([[1.0, 0], [1, -1]])
    R = np.array([0.04, 0.09])
    Q = np.diag([0.3, 0.7])

    def __init__(self, build):
        self._stepping = build is stepping_cart
        self._rates = np.array([[0.0, 1], [-9, -40] if build is spring else [0, 0]])
        self.means, self.joint = np.array([1, 0.5]), np.diag([2.0, 1])
        self.marks = []

    def move(self, transition, shift, noise):
        cross = transition @ self.joint[-2:]
        self.joint = np.block([[self.joint, cross.T], [cross, cross[:, -2:] @ transition.T + noise]])
        self.means = np.append(self.means, transition @ self.means[-2:] + shift)

    def wait(self, milliseconds, force):
        hours, rates = milliseconds / HOUR, self._rates
        driven = expm(hours * np.block([[rates, np.array([[0], [force]])], [np.zeros((1, 3))]]))
        transition = driven[:2, :2]
        noise = transition @ expm(hours * np.block([[-rates, self.Q], [0 * rates, rates.T]]))[:2, 2:]  # Van Loan
        if self._stepping:
            noise = hours / 2 * (self.Q + transition @ self.Q @ transition.T)
        self.move(transition, driven[:2, 2], noise)

    def read(self, row, value, variance):
        if np.isfinite(value):
            cross = self.joint[:, -2:] @ row
            total = cross[-2:] @ row + variance
            self.means = self.means + cross * (value - self.means[-2:] @ row) / total
            self.joint = self.joint - np.outer(cross, cross) / total

    def frame(self, frames, row):
        start = frames.times[max(row - 1, 0)]
        for probe in np.argsort(-frames.ages[row]):
            moment = frames.times[row] - frames.ages[row, probe]
            if moment > start:
                self.wait(moment - start, frames.inputs[row, 0])
                start = moment
            self.read(self.PROBES[probe], frames.measurements[row, probe], self.R[probe])
        if frames.times[row] > start:
            self.wait(frames.times[row] - start, frames.inputs[row, 0])

    def mark(self):
        """The latest state's mean and standard deviations, as known now."""
        self.marks.append([len(self.means) - 2, len(self.means) - 1])
        return self.means[-2:], np.sqrt(np.diag(self.joint)[-2:])

    def smoothed(self):
        return self.means[self.marks], np.sqrt(np.diag(self.joint))[self.marks]


def cart_frames(count=30, aged=False, seed=1):
    """With gaps in either probe, and two frames that end at the same time as the one before."""
    random = np.random.default_rng(seed)
    lengths = np.full(count, MINUTE)
    lengths[[0, 5, 6]] = 0
    readings = np.array([3, 2.5]) + 0.25 * random.standard_normal((count, 2))
    readings[8:][random.random((count - 8, 2)) < 0.3] = np.nan
    ages = 1000 * random.integers(0, 60, (count, 2)) * (lengths[:, None] > 0) * aged
    return frames_of(random.normal(0, 3, (count, 1)), readings, times=np.cumsum(lengths), ages=ages)
