"""Reading the configuration file again, and restarting only what it changes."""

import asyncio
import logging
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.journal.agreement import edited_at
from opcua_softsensor.live.store import uninterrupted
from opcua_softsensor.opcua.server.tags.reloading import ReloadCommand
from opcua_softsensor.service.assembly import Assembly, check_startable
from opcua_softsensor.service.parts import Service

_log = logging.getLogger(__name__)

_NEED_A_RESTART = ("server", "web", "journal")


@dataclass(frozen=True)
class Difference:
    """By name."""

    added: list[str]
    changed: list[str]
    removed: list[str]

    @classmethod
    def between(cls, old: dict[str, object], new: dict[str, object]) -> "Difference":
        changed = [name for name in new if name in old and old[name] != new[name]]
        return cls([name for name in new if name not in old], changed, [name for name in old if name not in new])

    def spell(self, kind: str) -> list[str]:
        return [f"{kind} {verb}: {', '.join(names)}" for verb, names in vars(self).items() if names]


class Reloader:
    def __init__(self, service: Service, assembly: Assembly) -> None:
        self.command = ReloadCommand(self.reload)
        self._service = service
        self._assembly = assembly
        self._running = _essentials(service.configuration)
        self._lock = asyncio.Lock()
        self._is_closed = False

    async def close(self) -> None:
        async with self._lock:
            self._is_closed = True

    @uninterrupted
    async def reload(self, user: str) -> str:
        """What was done, in words. If it raises InputError, nothing was."""
        async with self._lock:
            if self._is_closed:
                raise ServiceError("the service is stopping.")
            service = self._service
            try:
                configuration, essentials, edited = await asyncio.to_thread(self._read)
            except (InputError, ServiceError, OSError) as error:
                with suppress(ServiceError):
                    await self._audit(service.reactors, f"refused: {error}", user)
                raise InputError(f"nothing was changed: {error}") from None
            plants = Difference.between(
                dict(service.configuration.settings.plants), dict(configuration.settings.plants)
            )
            reactors = Difference.between(self._running, essentials)
            done = "; ".join([*reactors.spell("reactors"), *plants.spell("plants")]) or "the file changes nothing"
            await self._audit(service.reactors, done, user)  # first: what cannot be recorded is not done
            _log.info("%s reloads %s: %s", user, configuration.path, done)
            await self._apply(configuration, essentials, edited, plants, reactors)
            with suppress(ServiceError):
                await self._audit(reactors.added, done, user)
            return done

    def _read(self) -> tuple[Configuration, dict[str, object], int]:
        """In a thread, as building a model takes seconds. Reactors that are the same are not built again."""
        old = self._service.configuration
        new = Configuration(old.path, old.override_texts)
        for table in _NEED_A_RESTART:
            if getattr(new.settings, table) != getattr(old.settings, table):
                with new.blaming(table):
                    raise InputError("has changed, which needs a restart of the service. Restart it, or undo that.")
        for name in new.settings.reactors.keys() & self._running.keys():
            if self._running[name][0] == _written(new, name):  # type: ignore[index]
                new.keep(old.design(name))
        check_startable(new)
        return new, _essentials(new), edited_at(new.path)

    async def _apply(
        self, new: Configuration, essentials: dict[str, object], edited: int, plants: Difference, reactors: Difference
    ) -> None:
        service, ending, starting = self._service, reactors.changed + reactors.removed, list[str]()
        await self._assembly.stop(plants.changed + plants.removed, ending)
        for name in ending:
            del self._running[name]
            await service.reactors.close(name)
        for name in plants.removed:
            del service.plants[name], service.feeds[name]
        service.configuration = new
        try:
            for name in reactors.changed + reactors.added:
                await service.reactors.open([new.design(name)], edited)
                starting.append(name)
                self._running[name] = essentials[name]
        finally:  # if the journal fails one reactor, the next reload tries it again
            await self._assembly.start(plants.changed + plants.added, starting)
            for listener in service.reloaded:
                listener()

    async def _audit(self, names: Collection[str], detail: str, user: str) -> None:
        await asyncio.gather(*(self._service.reactors[name].store.audit("reload", detail, user) for name in names))


def _essentials(configuration: Configuration) -> dict[str, object]:
    """For each reactor, all that it is made from. A plant that is renamed changes it, though its own table does not."""
    plants = configuration.settings.plants
    only = next(iter(plants), None) if len(plants) == 1 else None
    essentials: dict[str, object] = {}
    for design in configuration.designs():
        writers = [loop for loop in design.settings.loops.values() if loop.output_tag or loop.heartbeat_tag]
        written = [table.plant or only for table in (*writers, design.settings.write_back) if table is not None]
        read = configuration.plants_of(design), configuration.clock_of(design)
        logs = design.settings.samples and configuration.settings.logs  # how its watched file is read
        essentials[design.name] = _written(configuration, design.name), read, written, logs
    return essentials


def _written(configuration: Configuration, name: str) -> tuple[object, bytes]:
    """A reactor's table, and its own model's file if it has one. Naming the only plant is no change."""
    settings, content = configuration.settings.reactors[name], b""
    if ".py" in settings.model:
        with suppress(OSError):
            content = (configuration.path.parent / f"{settings.model.rpartition('.py')[0]}.py").read_bytes()
    table = settings.model_dump(exclude_unset=True)
    for part in (*table.get("signals", {}).values(), *table.get("loops", {}).values(), table.get("write_back", {})):
        part.pop("plant", None)
    return table, content
