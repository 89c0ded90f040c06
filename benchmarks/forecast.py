"""How long the raceway's forecast takes as the service makes it. `benchmarks.jitter` times a loop's edges meanwhile.

python -m benchmarks.forecast
"""

import time

import numpy as np

from opcua_softsensor.advice.outlook import Situation, look_ahead
from opcua_softsensor.advice.past import Past
from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.engine.replay import Replay
from opcua_softsensor.numerics.machine.promotion import keep_interpreting
from opcua_softsensor.resources import EXAMPLES
from opcua_softsensor.service.advising import COSTLY_STRIDE
from opcua_softsensor.times import DAY, HOUR
from validation.rigs.reactors import case_of, simulate


def situation_of(design):
    """A few cycles in, but with a week of unlike days behind it, which asks for the most scenarios."""
    *_, segment = Replay(case_of(design, simulate(design, 0.1)[0])).segments()
    times, latest = segment.checkpoint.time + HOUR * np.arange(-168, 1), segment.cycles.final_inputs[-1]
    inputs = np.tile(latest, (len(times), 1))
    sun = 600 * np.maximum(np.sin(2 * np.pi * times / DAY), 0) * np.random.default_rng(0).uniform(0.6, 1, len(times))
    inputs[:, [signal.name for signal in design.inputs].index("irradiance")] = sun
    past = Past(times, HOUR * np.cumsum(inputs, axis=0), latest)
    return Situation(segment.checkpoint.belief, design.tuning, past, (), np.ones(len(design.probes), bool))


if __name__ == "__main__":
    keep_interpreting()  # as the service does
    design = Configuration(EXAMPLES / "raceway.toml").design()
    now, started = situation_of(design), time.thread_time()
    look_ahead(design, now, DAY, {}, stride=COSTLY_STRIDE)
    print(f"24 h of {len(now.belief.mean)} states: {time.thread_time() - started:.1f} s of processor time")
