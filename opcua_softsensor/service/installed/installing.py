"""Installing a configuration as a service, and seeing that it starts."""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

from opcua_softsensor.errors import InputError, ServiceError
from opcua_softsensor.service.installed.hosting import FAILED, STARTED
from opcua_softsensor.service.installed.plan import Installed, Manager, Plan, check_name

START_SECONDS = 180.0  # a first start on a slow PC, under a virus scanner

_TAIL_BYTES = 2**14


def manager() -> Manager:
    if sys.platform == "win32":
        from opcua_softsensor.service.installed import windows

        return windows
    from opcua_softsensor.service.installed import systemd

    return systemd


def find(name: str) -> Installed | None:
    """Refuses to touch another program's service."""
    check_name(name)
    found = manager().find(name)
    if found is not None and not found.is_ours:
        raise InputError(
            f"the service '{name}' was not made by `softsensor service install`. "
            "Choose another --name, or remove that service in the way that it was made."
        )
    return found


def plan_for(name: str, config: Path, overrides: Sequence[str], user: str | None) -> Plan:
    """A wrong configuration is refused here, before anything changes."""
    from opcua_softsensor.configuration.loading import Configuration
    from opcua_softsensor.modelling.user_file import model_file
    from opcua_softsensor.service.checking import check_file

    configuration = Configuration(config.absolute(), overrides)
    check_file(configuration, configuration.designs())
    settings, folder = configuration.settings, configuration.path.parent
    named = [
        *(model_file(reactor.model) for reactor in settings.reactors.values()),
        *(plant.password_file for plant in settings.plants.values()),
        *((settings.web.certificate, settings.web.private_key) if settings.web else ()),
    ]
    config = folder.resolve() / config.name  # a link stays one, since the file's own paths start beside it
    files = [config, *((folder / file).resolve() for file in named if file)]
    variables = [plant.password_env for plant in settings.plants.values() if plant.password_env]
    return Plan(name, config, overrides, configuration.data_dir.resolve(), files, variables, user)


def upgrade_warning(plan: Plan) -> str | None:
    """The unzipped folder has `softsensor.cmd` beside its Python."""
    bundle = Path(sys.prefix).resolve().parent
    is_inside = any(path.is_relative_to(bundle) for path in (plan.data_dir, *plan.files))
    if is_inside and (bundle / "softsensor.cmd").exists():
        return f"an upgrade replaces {bundle}, and your configuration or data are in it. Move them, and install again."
    return None


def start(plan: Plan) -> None:
    """Returns once it serves. A manager knows only that the process exists, so the log is asked."""
    known = _size(plan.log)
    manager().start(plan.name)
    deadline = time.monotonic() + START_SECONDS
    while time.monotonic() < deadline:
        found = manager().find(plan.name)
        for line in _lines_after(plan.log, known):
            if line.endswith(STARTED):
                return
            if FAILED in line:
                raise ServiceError(f"the service is installed, but {line[line.index(FAILED) :]}")
        if found is None or not found.is_running:
            break
        time.sleep(0.3)
    raise ServiceError(
        f"the service is installed, but has not started. See {plan.log}, or if that has no news, "
        f"{'the System log in the Event Viewer' if sys.platform == 'win32' else f'`journalctl -u {plan.name}`'}."
    )


def last_lines(log: Path, count: int) -> list[str]:
    return _lines_after(log, max(0, _size(log) - _TAIL_BYTES))[-count:]


def _size(log: Path) -> int:
    try:
        return log.stat().st_size
    except OSError:
        return 0


def _lines_after(log: Path, position: int) -> list[str]:
    try:
        with log.open("rb") as file:
            file.seek(position if position <= _size(log) else 0)  # or else a new file has begun
            return file.read().decode(errors="replace").splitlines()
    except OSError:
        return []
