// A refund leaves a bucket as it would be had the tokens never been taken. Those that the refill has replaced meanwhile
// are back already, and to give them again would let more than `burst` through at once. So a refund is at most the
// least that the bucket has had spent since the charge. stores/script.ts mirrors this in Lua.

export const MAX_LOWS = 8;

/** Pairs of a time and what was spent just before a charge then, the oldest first. Spending only falls between charges. */
export type Lows = number[];

export function noteLow(lows: Lows, now: number, spent: number): void {
  while (lows.length > 0 && (lows.at(-1) as number) >= spent) lows.length -= 2;
  lows.push(now, spent);
  // The oldest two become one, with the lower value at the later time, which can only make a refund smaller.
  if (lows.length > 2 * MAX_LOWS) lows.splice(0, 4, lows[2] as number, Math.min(lows[1] as number, lows[3] as number));
}

/** How much of `amount`, taken at `since`, comes back. `refilled` is all that the rate has added since then. */
export function takeRefund(
  lows: Lows | undefined,
  spent: number,
  amount: number,
  since: number,
  refilled: number,
): number {
  let least = lows === undefined ? 0 : spent;
  for (let i = 0; lows !== undefined && i < lows.length; i += 2) {
    if ((lows[i] as number) > since) least = Math.min(least, lows[i + 1] as number);
  }
  const refund = Math.min(amount, spent, Math.max(least, amount - refilled));
  for (let i = 0; lows !== undefined && i < lows.length; i += 2) {
    if ((lows[i] as number) > since) lows[i + 1] = Math.max(0, (lows[i + 1] as number) - refund);
  }
  return refund;
}
