/**
 * The disk's place in the fleet's purge log. The disk outlives its process, so after a restart the log is read from
 * there.
 */
export interface Bookmark {
  /** The last record that was applied before this process started. */
  stored(): Promise<string | undefined>;
  /** The last record that this process has passed on. Unset until the log has been read to its end once. */
  position: string | undefined;
}
