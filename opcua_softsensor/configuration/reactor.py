"""A `[reactors.NAME]` table."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from opcua_softsensor.configuration.loops import LoopSettings
from opcua_softsensor.configuration.section import Amount, Duration, Section, merged
from opcua_softsensor.configuration.write_back import WriteBackSettings
from opcua_softsensor.models.presets import PRESETS
from opcua_softsensor.times import DAY, HOUR, MINUTE

USUAL_FORECAST, LONGEST_FORECAST = DAY, 90 * DAY


class SignalSettings(Section):
    tag: str | None = None
    """The plant's NodeId. With neither `tag` nor `value`, clients write the signal."""
    plant: str | None = None
    """Which plant has the tag, if there are several."""
    element: int | None = Field(default=None, ge=0)
    """If the tag holds an array: which element, counted from 0. A matrix is counted row by row."""
    field: str | None = Field(default=None, min_length=1)
    """If the tag holds a structure: which field, such as "Value", or "Probe.Value" for one inside another."""
    value: Amount | None = None
    """A constant, for an input."""
    unit: str | None = None
    """The unit after `scale` and `offset`. The default is the model's, or without them a log column's own."""
    scale: float = 1.0
    """A raw reading is multiplied by this, and `offset` is added."""
    offset: float = 0.0
    """See `scale`."""
    column: str | None = None
    """Its name in logs. The default is the signal's name."""
    sample_interval: Duration | None = None
    """In place of the reactor's."""
    stale_after: Duration | None = None
    """In place of the reactor's."""
    frozen_after: Duration | None = None
    """In place of the reactor's."""
    when_lost: Amount | None = None
    """What a lost input counts as, in place of its last value. Give 0 for a pump that runs only briefly."""
    counts: Literal["up", "down"] | None = None
    """For a flow that arrives as an amount: "up" for a total, "down" for what is left. By default a weight falls."""
    density: Amount | None = None
    """For a liquid that is weighed. The default is 1 kg/L."""
    filter: Literal["harmonic"] | None = None
    """Smooths a noisy input and estimates its rate."""
    lag: Duration | None = None
    """A probe's time constant."""
    drift: Amount | None = None
    """How far a probe is likely to drift in an hour. Its offset is then estimated."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.tag is not None and self.value is not None:
            raise ValueError("has both a tag and a value. Remove one of them.")
        if self.tag is None and (self.element is not None or self.field is not None):
            raise ValueError("has an element or a field, but no tag to take it from. Add the tag.")
        if self.scale == 0:
            raise ValueError("has a scale of 0, which would discard the reading. For a constant, give a value.")
        return self


class LabSettings(Section):
    column: str | None = None
    """Its name in a samples file. The default is the estimate's name."""
    unit: str | None = None
    """Its unit in a samples file that states none."""


class EstimateSettings(Section):
    max_sd: Amount | None = None
    """The estimates turn Uncertain while this one's standard deviation is greater."""
    low_alarm: Amount | None = None
    """An alarm is active while the estimate is below this."""
    high_alarm: Amount | None = None
    """An alarm is active while the estimate is above this."""
    target: Amount | None = None
    """The level that the time to a target counts down to. Clients can write another."""
    target_direction: Literal["rising", "falling"] | None = None
    """How the target is reached. By default from where the batch started, and rising while a culture grows."""


class ReactorSettings(Section):
    model: str
    """A built-in model, or "my_model.py:build"."""
    preset: str | None = None
    """Values that lie beneath this table's own. `raceway` has "well-mixed", which `commission` starts from."""
    estimator: str | None = None
    """Each model has a default."""
    estimator_options: dict[str, Any] = Field(default_factory=dict)
    """Choices that shape the estimator, and so cannot be tuned online."""
    uncertainty: Literal["full", "declared"] | None = None
    """What the band counts. The default is "full", unless `tuning` sets an entry of P0 or Q."""
    carry_over: bool = True
    """Under full uncertainty, a new batch starts with what the last one has shown of the constants."""
    cycle: Duration = MINUTE
    """The time between estimates, at most a day."""
    clock: Literal["wall", "plant"] = "wall"
    """"plant" follows the plant's `clock_tag`, for playback and simulators."""
    adapt: list[str] = Field(default_factory=list)
    """Parameters that are estimated along with the states."""
    sample_interval: Duration | None = None
    """How often a constant tag counts as a new reading. The default is 60 s, or the cycle if that is longer."""
    stale_after: Duration | None = None
    """How long a written or logged reading lasts. The default is three sample intervals, or more in a sparse log."""
    frozen_after: Duration = 2 * HOUR
    """How long a probe may stay the same while the model expects it to change."""
    horizon: Duration = 14 * DAY
    """How late a laboratory result or an event may be entered."""
    label: str | None = None
    """What files that hold several reactors call this one, such as "Pond east". The default is its name."""
    forecast: Duration | None = None
    """How far ahead the forecast tags look; the default is 24 h. With it, `replay` writes forecasts too."""
    look_ahead: Duration = 7 * DAY
    """How far ahead a target and the next sample are looked for."""
    sample_share: float = Field(default=0.1, gt=0, le=10)
    """With no `max_sd`, a result is needed once the standard deviation passes this share of the value."""
    lab_delay: Duration | None = None
    """How long a result takes, for the advice on sampling. The default is the median of the last nine."""
    samples: str | None = None
    """A samples file, or a folder of them, that the service watches for results and events."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """The model's parameters and settings. `softsensor models NAME` lists them."""
    signals: dict[str, SignalSettings] = Field(default_factory=dict)
    """A table for each input and measurement that the plant has."""
    lab: dict[str, LabSettings] = Field(default_factory=dict)
    """A table for each laboratory quantity whose column needs describing."""
    estimates: dict[str, EstimateSettings] = Field(default_factory=dict)
    """A table for each estimate that has limits or a target."""
    tuning: dict[str, Any] = Field(default_factory=dict)
    """x0, P0, Q, R, lab_R, gain, doubt and the estimator's other tables. P0 may also be a full matrix."""
    loops: dict[str, LoopSettings] = Field(default_factory=dict)
    """A table for each control loop."""
    write_back: WriteBackSettings | None = None
    """The plant's own tags that get the estimates, the health and a heartbeat."""
    simulation: dict[str, Any] = Field(default_factory=dict)
    """How the stand-in plant differs from the model. The service ignores it."""

    @property
    def is_full(self) -> bool:
        """Whether the band counts the doubt about the model. A file that was tuned by hand keeps its numbers."""
        return self.uncertainty == "full" if self.uncertainty else not (self.tuning.get("P0") or self.tuning.get("Q"))

    @model_validator(mode="before")
    @classmethod
    def _over_its_preset(cls, table: Any) -> Any:
        if not isinstance(table, dict) or not all(isinstance(table.get(key), str) for key in ("model", "preset")):
            return table
        presets = PRESETS.get(table["model"], {})
        if table["preset"] not in presets:
            remedy = f"Write one of: {', '.join(presets)}." if presets else f"Remove it, as {table['model']} has none."
            raise ValueError(f"has the unknown preset '{table['preset']}'. {remedy}")
        preset, signals = merged(presets[table["preset"]], {}), table.get("signals")
        noise = preset["tuning"]["R"]
        for absent in noise.keys() - (signals.keys() if isinstance(signals, dict) else set()):
            del noise[absent]  # a probe that the plant lacks has no R
        return merged(preset, table)

    @field_validator("forecast", "look_ahead")
    @classmethod
    def _within_a_season(cls, length: int | None) -> int | None:
        if length is not None and length > LONGEST_FORECAST:
            raise ValueError("must be at most 90 d.")
        return length

    @field_validator("cycle")
    @classmethod
    def _within_a_day(cls, cycle: int) -> int:
        if cycle > DAY:  # the integrator's work grows with the cycle, and nothing shows until it ends
            raise ValueError("must be at most a day. A plain number is in seconds; readings may be rarer than cycles.")
        return cycle
