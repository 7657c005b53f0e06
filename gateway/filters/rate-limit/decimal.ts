const DIGITS = Array.from({ length: 1000 }, (_, number) => String(number));
const THREE_DIGITS = DIGITS.map((digits) => digits.padStart(3, '0'));

/**
 * A faster `String(number)`. V8's leaves optimised code for any number that is not in its small cache, and balances
 * seldom repeat.
 */
export function decimal(number: number): string {
  if (!Number.isSafeInteger(number) || number < 0) return String(number);
  if (number < 1000) return DIGITS[number] as string;
  const rest = number % 1000;
  return decimal((number - rest) / 1000) + THREE_DIGITS[rest];
}
