/** Puts an entrant's name on the failure of its work. */
export function blame<Result>({ label }: { label: string }, work: Promise<Result>): Promise<Result> {
  return work.catch((cause) => {
    throw new Error(`${label}: ${cause.message}`, { cause });
  });
}
