"""Entering a laboratory result or an event in a running service, or reloading it, as any other client would."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from asyncua import Client, ua

from opcua_softsensor.configuration.server import PlantSettings, ServerSettings, address_of, is_every_address
from opcua_softsensor.engine.schedule import Answer
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.estimators.interface import Jump, Sample
from opcua_softsensor.opcua.client.connection import Credentials, LoginRefusedError, NothingListensError, connected
from opcua_softsensor.opcua.server.address_space import NAMESPACE_INDEX, node_id
from opcua_softsensor.opcua.tag import Moment
from opcua_softsensor.opcua.variants import to_variant
from opcua_softsensor.times import MINUTE

_PATIENCE = 30.0  # seconds
_LOOKS, _PAUSE = 5, 0.2  # for the comparison with the estimate, which comes after the answer


@dataclass(frozen=True)
class Desk:
    """Each call gives the service's answer in words, and raises InputError for a refusal."""

    client: Client
    reactor: str

    async def enter(self, entry: Sample | Jump, age: int, time: int | None) -> str:
        when = ua.Variant(age / MINUTE, ua.VariantType.Double), to_variant(time, Moment)
        if isinstance(entry, Jump):
            amount = ua.Variant(entry.amount, ua.VariantType.Double)
            return await self._call("Events", "SubmitEvent", ua.Variant(entry.event), amount, *when)
        names = ua.Variant(list(entry.values), ua.VariantType.String)
        values = ua.Variant(list(entry.values.values()), ua.VariantType.Double)
        return await self._with_surprises(await self._call("Lab", "SubmitSample", names, values, *when))

    async def withdraw(self, number: int, is_event: bool) -> str:
        method = ("Events", "WithdrawEvent") if is_event else ("Lab", "WithdrawSample")
        return await self._call(*method, ua.Variant(number, ua.VariantType.Int32))

    async def confirm(self, number: int) -> str:
        return await self._call("Lab", "ConfirmSample", ua.Variant(number, ua.VariantType.Int32))

    async def reload(self) -> str:
        """Through any reactor that runs, as the file may name none of them any more."""
        try:
            objects = await self.client.nodes.objects.get_children()
            names = [str(one.nodeid.Identifier) for one in objects if one.nodeid.NamespaceIndex == NAMESPACE_INDEX]
            owner = self.client.get_node(node_id(reactor := next(iter(names), ""), "Commands"))
            is_done, text = await owner.call_method(node_id(reactor, "Commands.ReloadConfiguration"))
        except ua.UaStatusCodeError as error:
            if error.code == ua.StatusCodes.BadUserAccessDenied:
                raise InputError("Refused: this needs the role engineer.") from None
            raise ServiceError(f"Refused: {error}. The service's log has the cause.") from None
        except OSError:
            raise ServiceError("the service did not answer, and may have acted. Read Commands.ReloadResult.") from None
        if not is_done:
            raise InputError(text)
        return str(text)

    async def _call(self, branch: str, method: str, *arguments: ua.Variant) -> str:
        owner = self.client.get_node(node_id(self.reactor, branch))
        try:
            code, text, _ = await owner.call_method(node_id(self.reactor, f"{branch}.{method}"), *arguments)
        except ua.UaStatusCodeError as error:
            if error.code == ua.StatusCodes.BadUserAccessDenied:
                raise InputError("Refused: this needs the role operator or engineer.") from None
            if error.code in (ua.StatusCodes.BadMethodInvalid, ua.StatusCodes.BadNodeIdUnknown):
                raise InputError(f"the running service has no {self.reactor}.{branch}. Is this its file?") from None
            raise InputError(f"Refused: {error}") from None
        except OSError:
            raise ServiceError(
                f"the service did not answer, and may have acted. Read {branch}.ResultText before you try again."
            ) from None
        if code != Answer.ACCEPTED:
            raise (ServiceError if code == Answer.NOT_STORED else InputError)(text)
        return str(text)

    async def _with_surprises(self, answer: str) -> str:
        """The sample is in by now, so nothing here may fail the command."""
        for _ in range(_LOOKS):
            try:
                text = await self.client.get_node(node_id(self.reactor, "Lab.ResultText")).read_value()
            except (OSError, ua.UaError):
                break
            if text != answer:
                return str(text) if text.startswith(answer) else answer
            await asyncio.sleep(_PAUSE)
        return answer


@asynccontextmanager
async def desk_of(
    settings: ServerSettings, data_dir: Path, reactor: str, credentials: Credentials | None
) -> AsyncIterator[Desk]:
    """The service trusts the certificate in its own data folder, so only an account is needed."""
    own = PlantSettings(
        endpoint=f"opc.tcp://{_reachable(settings.bound_host)}:{settings.port}", security=settings.security
    )
    try:
        async with connected(own, data_dir, credentials, _PATIENCE) as client:
            yield Desk(client, reactor)
    except LoginRefusedError:
        raise InputError("Refused: wrong user name or password.") from None
    except NothingListensError as error:
        raise ServiceError(f"{error}. Start the service with `softsensor run`.") from None


def _reachable(host: str) -> str:
    address = address_of(host)
    if address is not None and address.version == 6:
        return "[::1]" if is_every_address(host) else f"[{host}]"
    return "127.0.0.1" if is_every_address(host) else host
