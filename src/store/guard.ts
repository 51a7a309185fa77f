/** Makes sure that what a connection commits is in the files that the next run will open. */
import { type Stats, statSync } from "node:fs";
import type { DatabaseSync } from "node:sqlite";
import { isGranted } from "../runtime/deno_permissions.ts";
import { realTime } from "../runtime/host.ts";
import { filesOf, inodeOf, type StoreFiles } from "./files.ts";
import { Lock, lockState, ownerOf } from "./lock.ts";
import { IN_USE, problem } from "./problems.ts";

/** A request to make no checkpoint is looked for this often, and is void after `HOLD_MS`. */
const LOOK_MS = 50;
const HOLD_MS = 60_000;
/** SQLite's default: a checkpoint follows when the log has this many pages. */
const CHECKPOINT_PAGES = 1000;

/** Closing one of these, or its collection, would write old pages over those of another run. */
const abandoned: DatabaseSync[] = [];

/** Throws if SQLite must not even open the file, since it replays and removes the log that it finds. */
export function checkAvailable(path: string): void {
  const files = filesOf(path);
  if (lockState(files) !== "free") throw problem(path, IN_USE);
  const main = statSync(files.main, { throwIfNoEntry: false });
  if (!main?.isFile()) return;
  const last = ownerOf(files);
  if (last && last.main !== main.ino && main.size > 0 && inodeOf(files.log) !== undefined) {
    throw problem(
      path,
      `the file was replaced after a crash, and ${JSON.stringify(files.log)} belongs to the ` +
        "earlier file. Put the earlier file back, or delete its -wal and -lock files",
    );
  }
}

/** Deno may grant the store's file alone. SQLite's own lock is then all that keeps others out. */
export function mayGuard(path: string): boolean {
  const files = filesOf(path);
  return isGranted({ name: "write", path: files.lock }) &&
    Object.values(files).every((path) => isGranted({ name: "read", path }));
}

export class Guard {
  private readonly db: DatabaseSync;
  private readonly path: string;
  private readonly files: StoreFiles;
  private readonly lock: Lock;
  /** The inode of the main file, its time of change at the last commit, and the inode of the log. */
  private readonly main: number;
  private modified: number;
  private log: number | undefined;
  private looked = -Infinity;
  private holding = false;

  /** The connection holds SQLite's lock, and has its log open. */
  constructor(db: DatabaseSync, path: string) {
    this.db = db;
    this.path = path;
    this.files = filesOf(path);
    ({ ino: this.main, mtimeMs: this.modified } = statSync(this.files.main));
    this.log = inodeOf(this.files.log);
    this.lock = new Lock(
      this.files,
      // A run that ends writes to the main file, and removes the log.
      () => inodeOf(this.files.log) === this.log || this.statMain()?.mtimeMs === this.modified,
    );
  }

  commit(): void {
    const { db, files, path } = this;
    if (!this.isOwner()) throw problem(path, "another run has taken it over");
    this.obeyHold();
    db.exec("COMMIT");
    const main = this.statMain();
    if (main?.ino !== this.main) {
      throw problem(path, "the file was deleted, moved or replaced while the run was using it");
    }
    this.modified = main.mtimeMs;
    if (inodeOf(files.log) === this.log) return;
    // Someone has deleted the log. Leaving WAL mode writes what it held into the main file.
    db.exec("PRAGMA main.journal_mode = DELETE");
    startLog(db);
    this.log = inodeOf(files.log);
    this.modified = statSync(files.main).mtimeMs;
  }

  private statMain(): Stats | undefined {
    return statSync(this.files.main, { throwIfNoEntry: false });
  }

  private get moved(): boolean {
    return inodeOf(this.files.main) !== this.main;
  }

  /** A file that has lost its name is out of every other run's reach. */
  private isOwner(): boolean {
    return this.lock.confirm() || this.moved;
  }

  private obeyHold(): void {
    if (realTime() - this.looked < LOOK_MS) return;
    this.looked = realTime();
    const asked = statSync(this.files.hold, { throwIfNoEntry: false })?.mtimeMs ?? 0;
    const holding = Math.abs(Date.now() - asked) < HOLD_MS;
    if (holding === this.holding) return;
    this.holding = holding;
    this.db.exec(`PRAGMA wal_autocheckpoint = ${holding ? 0 : CHECKPOINT_PAGES}`);
  }

  /** Closes the connection, which has no open transaction unless `rollBack`. */
  close(rollBack: boolean): void {
    const { db } = this;
    let owner = true;
    try {
      owner = this.isOwner();
      if (!this.moved) return;
      // SQLite would leave the log behind, to be taken for that of the next file with this name.
      if (rollBack) db.exec("ROLLBACK");
      db.exec("PRAGMA wal_checkpoint(TRUNCATE)");
    } finally {
      try {
        if (owner) db.close();
        else abandoned.push(db);
      } finally {
        this.lock.release();
      }
    }
  }
}

/** In exclusive locking mode the log needs no shared memory. The first read makes its file. */
export function startLog(db: DatabaseSync): void {
  db.exec("PRAGMA main.journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA schema_version");
}
