"""`softsensor reload`."""

from opcua_softsensor.cli._login import PasswordStdin, UserName, credentials_for
from opcua_softsensor.cli._options import Config, Overrides


def command(
    config: Config, user: UserName = None, password_stdin: PasswordStdin = False, overrides: Overrides = None
) -> None:
    """Have the running service read its configuration again. Reactors that did not change run on undisturbed."""
    import asyncio

    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.opcua.client.entries import desk_of

    configuration = Configuration(config, overrides)
    server = configuration.settings.server
    credentials = credentials_for(server, user, password_stdin, "an engineer")

    async def send() -> str:
        async with desk_of(server, configuration.data_dir, "", credentials) as desk:
            return await desk.reload()

    print(asyncio.run(send()))
