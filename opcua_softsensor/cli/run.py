"""`softsensor run`."""

from opcua_softsensor.cli._options import Config, Overrides


def command(config: Config, overrides: Overrides = None) -> None:
    """Run the service until it is stopped."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.service.lifetime import run_until_stopped
    from opcua_softsensor.service.service import serving

    run_until_stopped(serving(Configuration(config, overrides)))
