/** A tier that outlives its process, and so must be given the fleet's purges that came while it was away. */
export interface Bookmark {
  /** The last record of the purge log that it had then. */
  stored(): Promise<string | undefined>;
  /** The last that it has been given since. Unset until the log has been read to its end once. */
  position: string | undefined;
}
