"""Finite volumes around evenly spaced nodes of a tube, with a node at each end."""

from collections.abc import Sequence

import numpy as np

from opcua_softsensor.arrays import Floats

BUILT_IN_TUBE = "gluconic-tube"  # for studies that are given no configuration


class TubeGrid:
    """ds/dt = dispersion * laplacian @ s + velocity * (convection @ s + inflow * s_in).

    All that the feed carries enters the first volume, and nothing disperses through either end: Danckwerts' conditions.
    """

    def __init__(self, length: float, nodes: int) -> None:
        self.positions: Floats = np.linspace(0, length, nodes)
        self.spacing = length / (nodes - 1)
        self.volumes: Floats = np.full(nodes, self.spacing)
        self.volumes[[0, -1]] /= 2
        across_faces = np.diff(np.eye(nodes), axis=0)
        net_flow = across_faces.T @ np.abs(across_faces) / 2
        net_flow[-1, -1] -= 1
        self.laplacian: Floats = -across_faces.T @ across_faces / self.spacing / self.volumes[:, None]
        self.convection: Floats = net_flow / self.volumes[:, None]
        self.inflow: Floats = np.eye(nodes)[0] / self.volumes


def sampling(nodes: Floats, positions: Sequence[float] | Floats) -> Floats:
    """The matrix that reads a field at some positions, linearly between its nodes."""
    return np.array([np.interp(positions, nodes, unit) for unit in np.eye(len(nodes))]).T
