"""`softsensor check`."""

from typing import Annotated

import typer

from opcua_softsensor.cli._console import print_table
from opcua_softsensor.cli._options import Config, Overrides, ReactorName
from opcua_softsensor.errors import ServiceError


def command(
    config: Config,
    offline: Annotated[bool, typer.Option("--offline", help="Do not connect to the plant.")] = False,
    reactor: ReactorName = None,
    overrides: Overrides = None,
) -> None:
    """Validate a configuration, then meet the plant as the service would, and show each tag's value and quality."""
    import asyncio

    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.opcua.client.connection import NothingListensError
    from opcua_softsensor.presentation.words import spell_uncertainty
    from opcua_softsensor.service.checking import check_file, check_signals

    configuration = Configuration(config, overrides)
    designs = configuration.designs() if reactor is None else [configuration.design(reactor)]
    check_file(configuration, designs)
    print(f"{config} is valid.")
    for words in dict.fromkeys(map(spell_uncertainty, designs)):
        names = [design.name for design in designs if spell_uncertainty(design) == words]
        print(f"{', '.join(names[:5])}{' and others' * (len(names) > 5)}: {words}")
    try:
        found = asyncio.run(check_signals(configuration, designs, connect=not offline))
    except NothingListensError as error:
        remedy = f"Start the plant's server, or a stand-in with `softsensor plant {config}`, or add --offline."
        raise ServiceError(f"{error}. {remedy}") from None
    print_table(
        ("Reactor", "Signal", "Source", "Value", "Unit", "Quality"),
        (
            (row.reactor, row.signal, row.source, "" if row.value is None else row.value, row.unit, row.verdict)
            for row in found.rows
        ),
        "Signals",
    )
    for text in found.notes:
        print(f"\nWarning: {text}.")
    if faulty := [row for row in found.rows if row.faulty]:
        raise ServiceError(f"{len(faulty)} tag(s) or file(s) cannot be used as they are. See the Quality column.")
