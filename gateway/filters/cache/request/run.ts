import { discard } from '../../../engine/body.ts';
import type { Answer } from '../../../engine/response.ts';
import { Response } from '../../../engine/response.ts';
import { log } from '../../../services/log.ts';
import { Lock } from '../storage/lock.ts';
import { fetch, receive } from './forward.ts';
import { lookUp, search, wait } from './lookup.ts';
import { cancelled } from './respond.ts';
import { pass, serve } from './serve.ts';
import { inBackground, type Phase, type PhaseOf, type Step, type Transaction } from './transaction.ts';

/** Takes a request from that phase to its response. A hit in memory takes no promise. */
export function run(transaction: Transaction, phase: Phase): Answer {
  const answer = advance(transaction, phase);
  if (!(answer instanceof Promise)) return answer;
  // A fetch goes on for its waiters when the request that began it leaves, and the filters above need not wait for it.
  return new Promise((resolve, reject) => {
    transaction.request.signal.on(() => resolve(cancelled()));
    answer.then(resolve, reject);
  });
}

function advance(transaction: Transaction, first: Step): Answer {
  let step: Step | Promise<Step> = first;
  try {
    while (!(step instanceof Response || step instanceof Promise)) step = enter(transaction, step);
  } finally {
    if (!(step instanceof Promise)) transaction.end();
  }
  if (step instanceof Response) return step;
  return step.then(
    (next) => advance(transaction, next),
    (error) => {
      transaction.end();
      throw error;
    },
  );
}

function enter(transaction: Transaction, phase: Phase): Step | Promise<Step> {
  switch (phase.name) {
    case 'lookup':
      return lookUp(transaction, phase);
    case 'wait':
      return wait(transaction, phase);
    case 'search':
      return search(transaction, phase);
    case 'fetch':
      return fetch(transaction, phase);
    case 'receive':
      return receive(transaction, phase);
    case 'refresh':
      return refresh(transaction, phase);
    case 'serve':
      return serve(transaction, phase);
    case 'pass':
      return pass(transaction);
  }
}

function refresh(transaction: Transaction, { lockName, serve: next }: PhaseOf<'refresh'>): Step {
  const background = inBackground(transaction);
  const { exchange } = background.request;
  const lock = new Lock(lockName, transaction.cache.locks);
  lock.retain(exchange.signal);
  background.lock = lock;
  // Once the stale response has its reader, as the new one may take its place.
  Promise.resolve()
    .then(() => run(background, { name: 'search', lock }))
    .then((response) => discard(response.body))
    .catch((err) => log.error({ err }, 'A background revalidation failed'))
    .finally(() => exchange.end('complete'));
  return next;
}
