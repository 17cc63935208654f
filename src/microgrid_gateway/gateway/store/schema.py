"""The store's tables, and how an older store is brought up to date."""

import aiosqlite

from microgrid_gateway.errors import InputError

FILE_NAME = "gateway.sqlite3"
APPLICATION_ID = 0x4D474757  # "MGGW"

# Entry n takes a store from version n to n + 1. A released entry never changes; a change is a new entry.
# Every `time` is in milliseconds since the epoch.
MIGRATIONS = (
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
    CREATE TABLE days (time INTEGER PRIMARY KEY);
    CREATE TABLE names (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
    CREATE TABLE samples (
        name INTEGER NOT NULL, time INTEGER NOT NULL, value, quality INTEGER NOT NULL,
        PRIMARY KEY (name, time)
    ) WITHOUT ROWID;
    CREATE TABLE means (
        name INTEGER NOT NULL, time INTEGER NOT NULL, value REAL NOT NULL, PRIMARY KEY (name, time)
    ) WITHOUT ROWID;
    CREATE TABLE forecasts (
        horizon TEXT NOT NULL, time INTEGER NOT NULL, load_kw REAL NOT NULL, pv_kw REAL NOT NULL,
        PRIMARY KEY (horizon, time)
    ) WITHOUT ROWID;
    CREATE TABLE schedules (
        id INTEGER PRIMARY KEY, stage TEXT NOT NULL, time INTEGER NOT NULL, until INTEGER NOT NULL,
        made INTEGER NOT NULL, basis TEXT NOT NULL, json TEXT NOT NULL
    );
    CREATE INDEX schedules_by_time ON schedules (stage, time);
    CREATE TABLE decisions (
        id INTEGER PRIMARY KEY, time INTEGER NOT NULL, valid INTEGER NOT NULL, basis TEXT NOT NULL,
        reason TEXT NOT NULL, json TEXT NOT NULL
    );
    CREATE INDEX decisions_by_time ON decisions (time);
    CREATE TABLE deliveries (
        id INTEGER PRIMARY KEY, since INTEGER NOT NULL, time INTEGER NOT NULL, columns TEXT NOT NULL,
        json TEXT NOT NULL
    );
    CREATE TABLE alarms (
        time INTEGER NOT NULL, key TEXT NOT NULL, device TEXT NOT NULL, message TEXT NOT NULL,
        severity INTEGER NOT NULL, changed INTEGER NOT NULL, cleared INTEGER, acknowledged_by TEXT,
        comment TEXT NOT NULL, PRIMARY KEY (time, key)
    ) WITHOUT ROWID;
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY, time INTEGER NOT NULL, user TEXT NOT NULL, via TEXT NOT NULL,
        target TEXT NOT NULL, old TEXT, new TEXT, refusal TEXT
    );
    CREATE INDEX audit_by_time ON audit (time);
    """,
    # The monthly peaks leave the running count, and become one register among those of the demand charges.
    """
    INSERT INTO state
        SELECT 'peaks', '{"month": {' || coalesce((
            SELECT group_concat(json_quote(key) || ': [[' || printf('%!.17g', value) || ', null]]')
            FROM json_each(state.json, '$.peaks_kw')
        ), '') || '}}'
        FROM state WHERE key = 'demand';
    UPDATE state SET json = json_remove(json, '$.peaks_kw') WHERE key = 'demand'
    """,
)


async def migrate(connection: aiosqlite.Connection, path: object) -> None:
    """Each step is one transaction, so a store that is killed half-way is still whole."""
    [(version, owner, tables)] = await connection.execute_fetchall(
        "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_user_version, pragma_application_id"
    )
    if tables and owner != APPLICATION_ID:
        raise InputError(f"{path} is not a store of microgrid-gateway. Choose another data folder")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} was written by a newer microgrid-gateway (format {version}; this one reads up to "
            f"{len(MIGRATIONS)}). Upgrade, or restore a backup made by this version"
        )
    await connection.execute_fetchall("PRAGMA journal_mode = WAL")
    for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
        await connection.executescript(
            f"BEGIN IMMEDIATE; {script}; PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {number}; COMMIT"
        )
