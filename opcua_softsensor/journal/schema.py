"""The journal's format. What a release has written must open in every later one, so MIGRATIONS only ever grows."""

import sqlite3
from collections.abc import Callable

APPLICATION_ID = int.from_bytes(b"SoSe", "big")

# Times are milliseconds since the Unix epoch on the reactor's clock. The computer's clock gives reactors.started,
# online.written and audit.time.
_VERSION_1 = """
CREATE TABLE reactors (
    name TEXT PRIMARY KEY,
    started INTEGER NOT NULL,
    configured TEXT NOT NULL  -- JSON: the file's tuning at that start
);
CREATE TABLE online (  -- entries of the tuning that clients have written
    reactor TEXT NOT NULL, key TEXT NOT NULL, value REAL NOT NULL, written INTEGER NOT NULL,
    PRIMARY KEY (reactor, key)
) WITHOUT ROWID;
CREATE TABLE batches (
    id INTEGER PRIMARY KEY, reactor TEXT NOT NULL, start INTEGER NOT NULL,
    after INTEGER NOT NULL,  -- its cycles end after this
    shape TEXT NOT NULL,  -- JSON: what a configuration must share with it to go on with it
    tuning TEXT NOT NULL,  -- JSON: at its start
    redo_from INTEGER,  -- set while a rewind is owed
    ended INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX batches_by_reactor ON batches (reactor, id);
CREATE TABLE changes (id INTEGER PRIMARY KEY, batch INTEGER NOT NULL, after INTEGER NOT NULL, entries TEXT NOT NULL);
CREATE INDEX changes_by_batch ON changes (batch, id);
CREATE TABLE layouts (
    id INTEGER PRIMARY KEY,
    columns TEXT NOT NULL UNIQUE  -- JSON: [field, name, unit] for each number of a cycle
);
CREATE TABLE cycles (
    batch INTEGER NOT NULL, time INTEGER NOT NULL, layout INTEGER NOT NULL,
    numbers BLOB NOT NULL,  -- little-endian doubles
    crc INTEGER NOT NULL
);
CREATE UNIQUE INDEX cycles_by_time ON cycles (batch, time);
CREATE TABLE checkpoints (
    batch INTEGER NOT NULL, time INTEGER NOT NULL,
    arrays BLOB NOT NULL  -- NumPy's .npz, without pickles
);
CREATE UNIQUE INDEX checkpoints_by_time ON checkpoints (batch, time);
CREATE TABLE notes (
    reactor TEXT NOT NULL, number INTEGER NOT NULL, batch INTEGER NOT NULL,
    taken INTEGER NOT NULL, received INTEGER NOT NULL, user TEXT NOT NULL,
    entry TEXT NOT NULL, comparisons TEXT NOT NULL DEFAULT '[]',  -- both JSON
    withdrawn INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (reactor, number)
);
CREATE INDEX notes_by_time ON notes (batch, taken);
CREATE TABLE audit (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, reactor TEXT NOT NULL, reactor_time INTEGER,
    user TEXT NOT NULL, action TEXT NOT NULL, subject TEXT NOT NULL, old REAL, new REAL, detail TEXT NOT NULL
)
"""


def _create(connection: sqlite3.Connection) -> None:
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    for statement in _VERSION_1.split(";"):
        connection.execute(statement)


def _allow_full_uncertainty(connection: sqlite3.Connection) -> None:
    """No table changes, but checkpoints and notes may now hold what version 1 would misread: error states, and results
    that are held back or confirmed. Older ones gain those as they are read.
    """


def _remember_gaps(connection: sqlite3.Connection) -> None:
    """Those that wait to be filled from a plant's history: when it was heard again, and how far back to look."""
    connection.execute(
        "CREATE TABLE gaps (batch INTEGER NOT NULL, plant TEXT NOT NULL, until INTEGER NOT NULL, "
        "earliest INTEGER NOT NULL, PRIMARY KEY (batch, plant, until)) WITHOUT ROWID"
    )


# Entry i takes a journal from version i to version i + 1.
MIGRATIONS: list[Callable[[sqlite3.Connection], None]] = [_create, _allow_full_uncertainty, _remember_gaps]


def version_of(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def migrate(connection: sqlite3.Connection) -> None:
    """In one transaction, so that a failure or a power cut leaves the journal as it was."""
    steps = MIGRATIONS[version_of(connection) :]
    if steps:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            for step in steps:
                step(connection)
            connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
