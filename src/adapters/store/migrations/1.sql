-- A run is one JSON record. The columns beside it exist to be searched and constrained.
CREATE TABLE runs (
    id          TEXT PRIMARY KEY,
    record      TEXT NOT NULL,
    ticket      TEXT    GENERATED ALWAYS AS (record ->> 'ticket') STORED,
    named_after TEXT    GENERATED ALWAYS AS (record ->> 'namedAfter') STORED,
    worktree    TEXT    GENERATED ALWAYS AS (record ->> 'worktree') STORED,
    moved_at    INTEGER GENERATED ALWAYS AS (record ->> 'movedAt') STORED,
    is_open     INTEGER GENERATED ALWAYS AS (record ->> 'state' <> 'cleaned') STORED
) STRICT;
CREATE UNIQUE INDEX one_run_for_a_worktree ON runs (worktree) WHERE is_open;
CREATE INDEX open_runs ON runs (is_open);
CREATE INDEX runs_by_move ON runs (moved_at);
CREATE INDEX runs_by_ticket ON runs (ticket);
CREATE INDEX runs_by_name ON runs (named_after);

-- The highest id is the store's revision.
CREATE TABLE events (
    id     INTEGER PRIMARY KEY AUTOINCREMENT,
    run    TEXT NOT NULL,
    ticket TEXT NOT NULL,
    at     TEXT NOT NULL,
    kind   TEXT NOT NULL,
    detail TEXT NOT NULL
) STRICT;
CREATE INDEX events_by_run ON events (run);
CREATE INDEX cleanups ON events (at) WHERE kind = 'cleaned';

CREATE TABLE setbacks (
    ticket_key TEXT PRIMARY KEY,
    failures   INTEGER NOT NULL,
    failed_at  TEXT NOT NULL,
    reason     TEXT NOT NULL
) STRICT;

CREATE TABLE models (
    name       TEXT PRIMARY KEY,
    healthy_at TEXT NOT NULL
) STRICT;

-- An empty `run` means every run.
CREATE TABLE allowed_hosts (
    host TEXT NOT NULL,
    run  TEXT NOT NULL,
    PRIMARY KEY (host, run)
) STRICT;
