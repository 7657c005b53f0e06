import { setTimeout as sleep } from 'node:timers/promises';
import { gated, type Throttle } from '../../engine/gate.ts';
import type { Response } from '../../engine/response.ts';
import type { Followed } from './final-headers.ts';

const LIMIT_RATE = 'x-accel-limit-rate';
const STEP_MS = 100;
/** A reader that has paused may catch up on this much. */
const MAX_SAVED_MS = 1000;

function atRate(bytesPerSecond: number): Throttle {
  const rate = bytesPerSecond / 1000;
  const step = Math.max(1, Math.floor(rate * STEP_MS));
  /** When the bytes so far are due. */
  let due = performance.now() - STEP_MS;
  return async (bytes) => {
    const count = Math.min(bytes, step);
    const now = performance.now();
    due = Math.max(due, now - MAX_SAVED_MS) + count / rate;
    if (due > now) await sleep(due - now, undefined, { ref: false });
    return count;
  };
}

/** Slows a handed-off response to the bytes a second that the app asked for. As in nginx, `off` and 0 lift the limit. */
export function limitRate(response: Response, followed: readonly Followed[]): void {
  const handoff = followed.findLast(({ kind, headers }) => kind === 'handoff' && headers.has(LIMIT_RATE));
  if (handoff === undefined) return;
  const text = handoff.headers.first(LIMIT_RATE) as string;
  const rate = /^\d{1,15}$/.test(text) ? Number(text) : 0;
  if (rate > 0 && response.body !== undefined && response.cause === undefined)
    response.body = gated(response.body, atRate(rate));
}
