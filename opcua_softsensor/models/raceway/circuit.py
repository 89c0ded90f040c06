"""The raceway's geometry, and how water carries a field around it: channel cells, paddle wheel, sump."""

import casadi
import numpy as np

from opcua_softsensor.arrays import Expression, Floats
from opcua_softsensor.modelling.model import Model
from opcua_softsensor.models.raceway.sump import Sump

PADDLE, SUMP = -2, -1

# Seconds. On a coarse grid a step of one cell would outlast the gas exchange in the sump.
_LONGEST_STEP = 20.0


class Circuit:
    """With one cell the whole raceway is one well-mixed pond, and a field is one number."""

    def __init__(self, model: Model, sump: Sump) -> None:
        # fmt: off
        self.cells: int = model.setting("cells", "1", 100, limits=(1, 1000),
                                        description="Channel cells; 1 makes the raceway one well-mixed pond")
        self._length = model.setting("length", "m", 100.0, limits=(0.1, 1e4), description="Channel length")
        self._velocity = model.setting("velocity", "m/s", 0.2, limits=(0.01, 2), assumed=True,
                                       description="Velocity of the water")
        self._probe_share = model.setting("probe_position", "1", 1.0, limits=(0, 1), assumed=True,
                                          description="Where the channel probes are, as a share of its length")
        self._reach = model.setting("correlation_length", "1", 0.5, limits=(0.001, 100), assumed=True,
                                    description="Share of the loop over which errors are alike")
        width = model.parameter("width", "m", 1.0, limits=(0.01, 100), span=(0.3, 10), description="Channel width")
        self.depth = model.parameter("depth", "m", 0.16, limits=(0.005, 3), span=(0.05, 0.4), description="Water depth")
        paddle_length = model.parameter("paddle_length", "m", 1.0, limits=(0.01, 20), span=(0.3, 3), assumed=True,
                                        description="Length of channel that the paddle wheel stirs")
        # fmt: on
        section = width * self.depth
        self._flow = section * self._velocity
        self._cell_transit = self._length / self.cells / self._velocity
        self.mixed = self.cells == 1
        self.longest_step = min(self._cell_transit, _LONGEST_STEP)
        self.volumes = casadi.vertcat(
            casadi.repmat(section * self._length / self.cells, self.cells), section * paddle_length, sump.liquid_volume
        )
        self.weights = None if self.mixed else self.volumes

    @property
    def probe_places(self) -> dict[str, int]:
        channel = max(0, round(self._probe_share * self.cells) - 1)
        return {"channel": channel, "paddle": PADDLE, "sump": SUMP}

    def correlation(self) -> Floats | None:
        """A Gaussian of the chord between two places on a circle, which is positive semi-definite at any reach."""
        if self.mixed:
            return None
        shares = np.append((np.arange(self.cells) + 0.5) / self.cells * 0.98, [0.985, 0.995])
        chords = np.sin(np.pi * (shares[:, None] - shares)) / np.pi
        return np.asarray(np.exp(-0.5 * (chords / self._reach) ** 2))

    def everywhere(self, field: Expression) -> Expression:
        return casadi.repmat(field, self.cells + 2) if self.mixed else field

    def mean(self, field: Expression) -> Expression:
        return casadi.dot(self.volumes, field) / casadi.sum1(self.volumes)

    def is_stable(self, settling: Expression) -> Expression:
        """Whether a step damps a field that its source pulls to a level, at these rates per second."""
        flushing = casadi.vertcat(casadi.SX.zeros(self.cells), self._flow / self.volumes[self.cells :])
        return casadi.mmax(settling - flushing) * self.longest_step < 2

    def carry(self, field: Expression, seconds: Expression) -> Expression:
        """Move the water on. Mass is conserved, and a step of one whole cell does not smear a pulse.

        The two vessels mix implicitly, so they stay stable however small they are.
        """
        channel = field[: self.cells]
        vessels = [channel[-1]]
        for place in (PADDLE, SUMP):
            turnover = self._flow * seconds / self.volumes[place]
            vessels.append((field[place] + turnover * vessels[-1]) / (1 + turnover))
        upstream = casadi.vertcat(vessels[-1], channel[:-1])
        return casadi.vertcat(channel + seconds / self._cell_transit * (upstream - channel), *vessels[1:])
