/** Input past any of these is refused before it can take much time or memory. docs/reference/cli.md states them. */
export const MAX_FILE_BYTES = 16 * 1024 * 1024;
export const MAX_TOTAL_BYTES = 64 * 1024 * 1024;
export const MAX_FOLDER_ENTRIES = 50_000;
export const MAX_DEPTH = 100;
/** In one document. */
export const MAX_ALIASES = 10_000;
export const MAX_ALIASED_VALUES = 1_000_000;

/** Something wrong with the input, at an offset in its file's text where that is known. */
export class InputError extends Error {
  readonly offset: number | undefined;

  constructor(message: string, offset?: number) {
    super(message);
    this.offset = offset;
  }
}

export const TOO_DEEP = `is nested more than ${MAX_DEPTH} levels deep`;
