"""`Loops`."""

import math
from collections.abc import Iterator
from typing import Any

from opcua_softsensor.control.loop import Mode
from opcua_softsensor.engine.cycles import Quality
from opcua_softsensor.live.loops import LiveLoop
from opcua_softsensor.opcua.tag import NOTHING_YET, Tag, Value, Written
from opcua_softsensor.security.roles import Role


def loop_tags(loop: LiveLoop) -> Iterator[Tag]:
    yield from _setting_tags(loop)
    path, control = f"Loops.{loop.name}", loop.control
    yield Tag(f"{path}.Output", float, lambda: control.output.demand, "The demand", "%")
    yield Tag(f"{path}.Pwm", bool, lambda: control.output.pulse, "The pulse; without a modulator, any demand above 0")
    yield Tag(f"{path}.Safe", bool, lambda: bool(control.output.reason), "True while a fault holds the safe output")
    yield Tag(f"{path}.Message", str, lambda: loop.message, "The mode, or why the loop is at its safe output")

    def process_value() -> Value:
        return Value(loop.process_value.value, Quality.DOUBTFUL if loop.objection else Quality.GOOD)

    if (quantity := loop.plan.quantity) is not None:
        description = f"What the loop knows of {quantity.name}; Good only if it would act on it"
        yield Tag(f"{path}.ProcessValue", float, process_value, description, quantity.unit, quantity.span)


def _setting_tags(loop: LiveLoop) -> Iterator[Tag]:
    def setting(name: str, key: str, kind: type, description: str, **facts: Any) -> Tag:
        def read() -> object:
            return NOTHING_YET if (value := loop.changes.read(key)) is None else kind(value)

        async def write(written: Written) -> None:
            if key == "mode" and written.content not in (Mode.OFF, loop.control.mode):  # switching off always acts
                written.check_intact()
            await loop.changes.write(key, written.content, written.user)

        return Tag(f"Loops.{loop.name}.{name}", kind, read, description, write=write, **facts)

    def gain(name: str, description: str, unit: str, usual: float) -> Tag:
        span = 0, max(usual, 4 * (loop.changes.read(name.lower()) or 0))
        return setting(name, name.lower(), float, description, unit=unit, span=span, limits=(0, math.inf))

    quantity, operator = loop.plan.quantity, Role.OPERATOR
    unit, span = (quantity.unit, quantity.span) if quantity else ("1", (0, 100))
    # As a command it is written last, so one request may bring the gains, the set point and the mode in any order.
    yield setting("Mode", "mode", int, "0 off, 1 manual, 2 automatic", role=operator, is_command=True, limits=(0, 2))
    held = "Where automatic mode holds the process value"
    yield setting("Setpoint", "setpoint", float, held, unit=unit, span=span, role=operator)
    manual = "The demand in manual mode; in automatic mode it follows Output until it is written"
    yield setting("ManualOutput", "manual_output", float, manual, unit="%", role=operator)
    yield gain("Kp", "Proportional gain", f"%/({unit})", 100)
    yield gain("Ti", "Integral time; 0 for none", "s", 3600)
    yield gain("Td", "Derivative time; 0 for none", "s", 600)
