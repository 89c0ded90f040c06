"""The tuning of any estimator."""

from opcua_softsensor.estimators.tuning import Tuning


def tuning_of(estimator, changes=None):
    """The defaults with some changed. A misspelt key would change nothing unnoticed, so it fails."""
    defaults = {entry.key: entry.default for entry in estimator.tunables}
    unknown = [key for key in changes or () if key not in defaults and not key.startswith("correlation.")]
    assert not unknown
    return Tuning(defaults | (changes or {}))
