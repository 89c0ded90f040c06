"""filterpy's EKF for a nonlinear model."""

from filterpy.kalman import ExtendedKalmanFilter

from opcua_softsensor.arrays import Floats


class PredictedElsewhere(ExtendedKalmanFilter):
    """`predict` takes the predicted state, which the finite differences have already given."""

    def predict_x(self, u: Floats) -> None:
        self.x = u
