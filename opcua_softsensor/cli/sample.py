"""`softsensor sample`."""

from collections.abc import Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_softsensor import times
from opcua_softsensor.cli._login import PasswordStdin, UserName, credentials_for
from opcua_softsensor.cli._options import Config, Overrides, ReactorName, duration, is_bare_number
from opcua_softsensor.errors import InputError, blame, unknown

if TYPE_CHECKING:
    from opcua_softsensor.estimators.interface import Estimator, Jump, Sample
    from opcua_softsensor.modelling.quantities import Quantity


def command(
    config: Config,
    values: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME=VALUE", help='Such as biomass=0.82 or "biomass=820 mg/L".', show_default=False),
    ] = None,
    age: Annotated[str | None, typer.Option(metavar="T", help='How long ago it was taken, such as "3 h".')] = None,
    time: Annotated[
        str | None, typer.Option(metavar="ISO", help="Or when. Without a zone it is this computer's local time.")
    ] = None,
    event: Annotated[
        str | None, typer.Option(metavar="KIND", help="Enter an event instead, such as a harvest, with amount=VALUE.")
    ] = None,
    withdraw: Annotated[
        int | None,
        typer.Option(metavar="ID", min=0, max=2**31 - 1, help="Take back a sample, or with --event an event."),
    ] = None,
    confirm: Annotated[
        int | None,
        typer.Option(metavar="ID", min=0, max=2**31 - 1, help="Use a sample that is held back as a likely slip."),
    ] = None,
    user: UserName = None,
    password_stdin: PasswordStdin = False,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Enter a laboratory result or an event in the running service."""
    import asyncio

    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.opcua.client.entries import desk_of

    if withdraw is not None and (values or age or time):
        raise InputError("--withdraw takes no value and no time. To correct a result, withdraw it and enter it again.")
    if confirm is not None and (values or age or time or event or withdraw is not None):
        raise InputError("--confirm takes only the sample's number, which Lab.HeldId and the page show.")
    if age is not None and time is not None:
        raise InputError("give --age or --time, not both.")
    when = (0 if age is None else _age(age)), (None if time is None else _moment(time))
    configuration = Configuration(config, overrides)
    design, server = configuration.design(reactor), configuration.settings.server
    number = confirm if withdraw is None else withdraw
    entry = _entry(design.estimator, values or [], event) if number is None else number
    credentials = credentials_for(server, user, password_stdin, "an operator or an engineer")

    async def send() -> str:
        async with desk_of(server, configuration.data_dir, design.name, credentials) as desk:
            if confirm is not None:
                return await desk.confirm(confirm)
            return await (desk.withdraw(entry, bool(event)) if isinstance(entry, int) else desk.enter(entry, *when))

    print(asyncio.run(send()))


def _entry(estimator: "Estimator", values: list[str], event: str | None) -> "Sample | Jump":
    from opcua_softsensor.estimators.interface import Jump, Sample

    if event is not None:
        name, _, amount = (values or [""])[0].rpartition("=")
        if len(values) != 1 or name not in ("", "amount", event):
            raise InputError(f"an event has one value. Write it as: --event {event} amount=VALUE")
        return Jump(event, _number("event", estimator.events, event, amount))
    if not values:
        names = ", ".join(quantity.name for quantity in estimator.laboratory)
        raise InputError(f"give at least one NAME=VALUE. The names are: {names}.")
    results: dict[str, float] = {}
    for text in values:
        name, separator, value = map(str.strip, text.partition("="))
        if not separator:
            raise InputError(f"'{text}' is not NAME=VALUE. A value with a unit needs quotes: \"biomass=820 mg/L\".")
        if name in results:
            raise InputError(f"{name} is given twice.")
        results[name] = _number("laboratory quantity", estimator.laboratory, name, value)
    return Sample(results)


def _number(kind: str, quantities: Sequence["Quantity"], name: str, text: str) -> float:
    from opcua_softsensor import units

    unit_of = {quantity.name: quantity.unit for quantity in quantities}
    if name not in unit_of:
        raise InputError(unknown(kind, name, unit_of))
    with blame(name):
        return units.magnitude(text.strip(), unit_of[name])


def _age(text: str) -> int:
    """The tag is in minutes and other durations are in seconds, so a bare number would be a guess."""
    if is_bare_number(text) and float(text):
        raise InputError(f'--age: give its unit, such as "{text.strip()} min" or "{text.strip()} h".')
    return duration("--age", text)


def _moment(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text.strip())
        if len(text.strip()) > len("2030-01-31") and moment.year > 1970:
            return times.from_datetime(moment.astimezone())
    except (ValueError, OverflowError, OSError):
        pass
    raise InputError(f"--time: '{text}' is not a date and a time. Write it like 2030-01-31T14:30, or add Z for UTC.")
