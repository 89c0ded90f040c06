"""The tuning of an outlier gate, the same for every estimator that has one."""

from opcua_softsensor.estimators.tuning import Tunable

OUTLIER_TUNABLES = (
    Tunable(
        group="outliers", name="threshold", default=5, unit="1", minimum=0, maximum=1e6, span=(0, 10),
        description="Standard deviations beyond which a reading is rejected; 0 rejects none",
    ),
    Tunable(
        group="outliers", name="patience", default=3, unit="1", minimum=1, maximum=1000, span=(1, 10),
        description="Readings rejected in a row before they are taken for a real shift",
    ),
)  # fmt: skip
