"""An open raceway of Scenedesmus almeriensis, reconstructed from Garcia-Manas et al. (2019)."""

from opcua_softsensor.models.raceway.declaration import build

__all__ = ["build"]
