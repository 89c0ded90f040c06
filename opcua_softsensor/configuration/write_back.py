"""A `[reactors.NAME.write_back]` table."""

from typing import Self

from pydantic import Field, model_validator

from opcua_softsensor.configuration.section import Section


class EstimateTags(Section):
    value: str | None = None
    """The plant's tag for the estimate."""
    lower: str | None = None
    """The plant's tag for the lower end of its band."""
    upper: str | None = None
    """The plant's tag for the upper end of its band."""
    sd: str | None = None
    """The plant's tag for its standard deviation."""
    hours_to_target: str | None = None
    """The plant's tag for `HoursToTarget`. This and the next two get -1 while there is no such time."""
    hours_to_target_earliest: str | None = None
    """The plant's tag for the early end of its range."""
    hours_to_target_latest: str | None = None
    """The plant's tag for the late end of its range."""
    target_state: str | None = None
    """The plant's tag for `TargetState`."""
    scale: float = Field(default=1.0, gt=0)
    """The estimate, its band and its standard deviation are multiplied by this, as an integer tag needs."""


# For each tag above, the tag of our own server below `Estimates.<name>` that it copies, and whether `scale` applies.
# To write back something else of an estimate, add a field above and a row here.
ESTIMATE_PARTS = {"value": ("Value", True), "lower": ("Lower", True), "upper": ("Upper", True), "sd": ("StdDev", True)}
# These come from the forecast, which may have no answer while the estimates are Good.
ADVICE_PARTS = {
    "hours_to_target": ("HoursToTarget", False),
    "hours_to_target_earliest": ("HoursToTargetEarliest", False),
    "hours_to_target_latest": ("HoursToTargetLatest", False),
    "target_state": ("TargetState", False),
}
ESTIMATE_PARTS |= ADVICE_PARTS


class WriteBackSettings(Section):
    plant: str | None = None
    """Which plant has the tags, if there are several."""
    heartbeat: str | None = None
    """The plant's tag that changes every second, for as long as the service vouches for the numbers."""
    health: str | None = None
    """The plant's tag for `Status.Health`. A Boolean is true unless health is normal."""
    estimates: dict[str, EstimateTags] = Field(default_factory=dict)
    """A table for each estimate that is written."""

    @model_validator(mode="after")
    def _has_a_tag(self) -> Self:
        parts = (getattr(tags, part) for tags in self.estimates.values() for part in ESTIMATE_PARTS)
        if self.heartbeat is None and self.health is None and all(tag is None for tag in parts):
            raise ValueError("names no tag. Add heartbeat, health and estimates.NAME.value, or remove it.")
        return self
