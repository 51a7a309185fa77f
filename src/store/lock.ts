/**
 * Keeps a second run out of a store. SQLite's own lock is not enough, because POSIX drops it when
 * the program closes any descriptor of the file, as a backup does. The lock file names its owner
 * instead, so reading it changes nothing. SQLite's lock only decides between two that start at once.
 */
import {
  closeSync,
  fstatSync,
  futimesSync,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  writeSync,
} from "node:fs";
import { clearInterval, setInterval } from "node:timers";
import { afterRealTime, realTime } from "../runtime/host.ts";
import { type ProcessIdentity, stateOf, thisProcess } from "../runtime/process_identity.ts";
import { filesOf, ifPresent, inodeOf, type StoreFiles } from "./files.ts";
import { explain } from "./problems.ts";

/** The owner touches the file this often, for those who cannot see its process. */
const RENEWAL_MS = 500;
/** They take it for dead after this long, which is what a restart in a new container waits at most. */
const LEASE_MS = 5000;

interface Owner extends ProcessIdentity {
  /** The inodes of the lock file, by which a copy of it is known to be void, and of the store. */
  readonly lock: number;
  readonly main: number;
}

/** The inodes of the lock files that this thread holds. */
const held = new Set<number>();

export function ownerOf({ lock }: StoreFiles): (Owner & { renewed: number }) | undefined {
  try {
    const { ino, mtimeMs } = statSync(lock);
    const owner: Owner = JSON.parse(readFileSync(lock, "utf8"));
    return owner.lock === ino && owner.pid > 0 ? { ...owner, renewed: mtimeMs } : undefined;
  } catch {
    return undefined;
  }
}

/** `"leased"` is a lock whose owner cannot be seen, and has renewed it lately. */
export function lockState(files: StoreFiles): "free" | "held" | "leased" {
  const owner = ownerOf(files);
  if (owner === undefined) return "free";
  if (held.has(owner.lock)) return "held";
  const state = stateOf(owner);
  if (state === "running") return "held";
  // Between the threads of one process SQLite needs no POSIX lock, and it knows of a thread's end.
  if (state !== "unknown") return "free";
  return Math.abs(Date.now() - owner.renewed) < LEASE_MS ? "leased" : "free";
}

/** Waits until a lease has either run out or been renewed, and so shows whether its owner lives. */
export async function awaitLease(path: string, wanted = (): boolean => true): Promise<void> {
  let files: StoreFiles;
  try {
    files = filesOf(path);
  } catch (thrown) {
    throw explain(path, thrown);
  }
  const renewed = ownerOf(files)?.renewed;
  while (wanted() && lockState(files) === "leased" && ownerOf(files)?.renewed === renewed) {
    await new Promise<void>((resolve) => afterRealTime(50, resolve));
  }
}

export class Lock {
  private readonly files: StoreFiles;
  private readonly isUntouched: () => boolean;
  private readonly timer: ReturnType<typeof setInterval>;
  /** It stays open, so that no other file can get its inode. */
  private file!: number;
  private inode!: number;
  private renewed = realTime();

  /**
   * The caller has found the lock free, and holds SQLite's. Should the lock file be deleted,
   * `isUntouched` tells that no other run has had the store meanwhile.
   */
  constructor(files: StoreFiles, isUntouched: () => boolean) {
    this.isUntouched = isUntouched;
    this.files = files;
    rmSync(files.lock, { force: true });
    this.create();
    this.timer = setInterval(() => {
      try {
        this.confirm();
      } catch {
        // The next commit meets the same fault, and reports it.
      }
    }, RENEWAL_MS / 2).unref();
  }

  private create(): void {
    const { lock, main } = this.files;
    const file = openSync(lock, "wx");
    try {
      const { ino } = fstatSync(file);
      writeSync(file, JSON.stringify({ ...thisProcess(), lock: ino, main: inodeOf(main) }));
      this.file = file;
      held.add(this.inode = ino);
    } catch (error) {
      closeSync(file);
      rmSync(lock, { force: true });
      throw error;
    }
  }

  /** Renews the lock, and makes it again if it was deleted. False if another run has taken it. */
  confirm(): boolean {
    const { file, inode, files } = this;
    const found = inodeOf(files.lock);
    if (found === undefined) {
      if (!this.isUntouched()) return false;
      this.create();
      held.delete(inode);
      closeSync(file);
    } else if (found !== inode) return false;
    if (realTime() - this.renewed >= RENEWAL_MS) {
      this.renewed = realTime();
      futimesSync(this.file, new Date(), new Date());
    }
    return true;
  }

  release(): void {
    clearInterval(this.timer);
    held.delete(this.inode);
    const own = inodeOf(this.files.lock) === this.inode;
    closeSync(this.file);
    if (own) ifPresent(() => rmSync(this.files.lock));
  }
}
