-- The part of a run that format 1 has no place for. It is a table of its own because a supervisor
-- of an earlier release would drop any field that it does not know from `runs.record`.
CREATE TABLE oversight (
    run    TEXT PRIMARY KEY,
    record TEXT NOT NULL
) STRICT;

-- What each run spent in each minute, which is counted from 1970.
CREATE TABLE spend (
    minute               INTEGER NOT NULL,
    run                  TEXT NOT NULL,
    tokens               INTEGER NOT NULL,
    cache_read_tokens    INTEGER NOT NULL,
    working_milliseconds INTEGER NOT NULL,
    PRIMARY KEY (minute, run)
) STRICT, WITHOUT ROWID;

-- An earlier release takes a kind that it does not know for damage. So an event of a later kind
-- has that kind here, and 'step' in `kind`.
ALTER TABLE events ADD COLUMN later_kind TEXT;
