"""A configuration file in a folder of its own, with the processes that run it and the journal that they leave."""

import csv
import subprocess
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil

from opcua_softsensor.configuration.loading import Configuration
from opcua_softsensor.journal import database
from validation.rigs.processes import command_line


class Site:
    def __init__(self, path: Path, endpoint: str) -> None:
        self.folder, self.path, self.endpoint = path.parent, path, endpoint
        self.configuration = Configuration(path)
        self.journal = self.configuration.data_dir / database.FILE_NAME

    @contextmanager
    def running(self, command: str, *options: object) -> Iterator[psutil.Popen]:
        """It is killed at the end, with no chance to tidy up."""
        with (self.folder / f"{command}.log").open("a") as log:
            process = psutil.Popen(command_line(command, self.path, *options), stdout=log, stderr=log)
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()
            process.__exit__(None, None, None)

    def exported(self, option: str) -> list[dict[str, str]]:
        out = self.folder / "exported.csv"
        subprocess.run(command_line("export", self.path, option, out), check=True, capture_output=True)
        with out.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def ask(self, query: str) -> int | None:
        with closing(database.open_for_reading(self.journal)) as connection:
            return connection.execute(query).fetchone()[0]

    def errors_logged(self) -> list[str]:
        lines = (self.folder / "run.log").read_text("utf-8", "replace").splitlines()
        return [line for line in lines if " ERROR " in line or line.startswith("Traceback")]
