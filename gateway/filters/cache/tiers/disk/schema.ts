// The disk tier's directory holds `index`, an SQLite database that all workers of a pod open, and in `blocks/` a file
// for each block, named by its slot. A file is the block's bytes alone, so 32 KiB take 32 KiB.
//
// Nothing is synced. A file is written before its row is committed and removed before its row's removal is, so a crash
// leaves a row without a file, which is a miss, or a file whose slot is the next to be used. After a power cut a file
// may hold zeros or the block that it held before, and then fails its checksum. If SQLite finds its own file damaged,
// the directory is discarded.

/** Within the path that was given. The version changes with any change to a name, a table or a file's form. */
export const DIRECTORY = 'hopgate-v3';

export const SCHEMA = `
CREATE TABLE IF NOT EXISTS heads (
  row INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,  -- of its body
  key TEXT NOT NULL,        -- hashed, as a cache key can hold a cookie or an API key
  url TEXT NOT NULL,        -- as urlLabel gives it
  used INTEGER NOT NULL,    -- never before one of its blocks
  stored INTEGER NOT NULL,
  requested REAL NOT NULL,
  stale REAL,               -- when a soft purge covered it
  variant TEXT NOT NULL,
  about TEXT NOT NULL,      -- a Purgeable, as JSON
  sum INTEGER NOT NULL,
  record TEXT NOT NULL      -- an EntryRecord, as JSON
);
CREATE INDEX IF NOT EXISTS heads_by_key ON heads (key);
CREATE INDEX IF NOT EXISTS heads_by_url ON heads (url);
CREATE INDEX IF NOT EXISTS heads_by_use ON heads (used);

-- Purged heads, which go with their blocks some at a time. To list one takes a tenth of the time that removing it does.
CREATE TABLE IF NOT EXISTS condemned (row INTEGER PRIMARY KEY);
CREATE VIEW IF NOT EXISTS live AS SELECT * FROM heads WHERE row NOT IN condemned;

CREATE TABLE IF NOT EXISTS blocks (
  slot INTEGER PRIMARY KEY AUTOINCREMENT,
  id TEXT NOT NULL,
  number INTEGER NOT NULL,
  used INTEGER NOT NULL,
  space INTEGER NOT NULL,
  sums TEXT NOT NULL,       -- a checksum for each page, as JSON
  UNIQUE (id, number)
);
CREATE INDEX IF NOT EXISTS blocks_by_use ON blocks (used);

-- Those that have been carried out: each only once, and a head that was asked for before one is refused.
CREATE TABLE IF NOT EXISTS purges (id TEXT NOT NULL UNIQUE, mark REAL NOT NULL, purge TEXT NOT NULL);
CREATE INDEX IF NOT EXISTS purges_by_mark ON purges (mark);
CREATE TABLE IF NOT EXISTS orders (id TEXT NOT NULL UNIQUE);

CREATE TABLE IF NOT EXISTS locks (name TEXT PRIMARY KEY, token TEXT, until REAL, wanted INTEGER) WITHOUT ROWID;

-- One row. \`position\` is the last record of the fleet's purge log that has been carried out here.
CREATE TABLE IF NOT EXISTS totals (space INTEGER NOT NULL, objects INTEGER NOT NULL, position TEXT);
INSERT INTO totals SELECT 0, 0, NULL WHERE NOT EXISTS (SELECT 1 FROM totals);
CREATE TRIGGER IF NOT EXISTS block_in AFTER INSERT ON blocks BEGIN UPDATE totals SET space = space + new.space; END;
CREATE TRIGGER IF NOT EXISTS block_out AFTER DELETE ON blocks BEGIN UPDATE totals SET space = space - old.space; END;
CREATE TRIGGER IF NOT EXISTS head_in AFTER INSERT ON heads BEGIN UPDATE totals SET objects = objects + 1; END;
CREATE TRIGGER IF NOT EXISTS head_out AFTER DELETE ON heads BEGIN
  UPDATE totals SET objects = objects - 1;
  DELETE FROM condemned WHERE row = old.row;
END;
`;
