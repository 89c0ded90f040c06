"""The adaptive interval observer of Mairet, Moisan and Bernard (2014): guaranteed bounds on an alga's quotas.

Frames become steps (`steps`), whose readings are checked and carried forward (`screening`), and later backward
(`passes`). A framer is a pair of observers, one above and one below the truth. The framers (`framers`) integrate over
what the readings leave of nitrate and biomass, and their guarantee holds while the stated `assumptions` do.

Departures from the paper:
- Interval products replace its assumed signs, because the gains do cross their limits.
- The gain approaches its target at first order. The paper's barrier is singular, and here it would protect nothing.
- The lower gain is not dropped at night, since every move of a gain costs width.
- Readings are carried forward, and backward once the next has come. Holding the last reading would be no bound.
- (theta - beta q_n) mu is bounded as one product, which is narrower than bounding its two factors.
- `limit.uptake` is added, or nitrate's lower bound would be 0 a moment after each reading.
- Its equation 5 has k_si under the square of the light. Its text shows that to be a misprint for k_ii.

Rounding is not directed, so a bound that touches the truth can miss it in the last digits.
"""

from collections.abc import Mapping
from typing import Any

from opcua_softsensor.errors import InputError, unknown
from opcua_softsensor.estimators.interval.assumptions import STATES
from opcua_softsensor.estimators.interval.observer import IntervalObserver
from opcua_softsensor.modelling.process import Process
from opcua_softsensor.models.droop_lipid import QuotaBalance


def build(process: Process, options: Mapping[str, Any]) -> IntervalObserver:
    for name in options:
        raise InputError(unknown("option of the interval observer", name, ()))
    if not isinstance(process.structure, QuotaBalance):
        raise InputError(
            f"the interval observer rests on the balances of 'droop-lipid' and cannot run '{process.name}'. "
            f"Use the estimator '{'ekf' if process.estimator == 'interval' else process.estimator}'."
        )
    if added := [state.name for state in process.states if state.name not in STATES]:
        raise InputError(
            f"the interval observer cannot estimate {', '.join(added)}. Remove `adapt` and any probe's lag or drift, "
            "and cover them with tuning.bound or tuning.absolute_bound; or use the estimator 'ekf'."
        )
    return IntervalObserver(process, process.structure)
