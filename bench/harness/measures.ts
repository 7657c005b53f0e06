import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { blame } from './blame.ts';
import { Client } from './client.ts';
import { p99AtRate } from './latency.ts';
import { afterHandshakes, atOwnPace, inTurns, warmUp } from './load.ts';
import type { RunningProxy, Stage, StartProxy } from './stage.ts';
import { bodyOf, CONNECTIONS, requestsOf, type Workload } from './workload.ts';

/** One proxy on one workload. */
export interface Entrant {
  label: string;
  start: StartProxy;
  workload: Workload;
}

export interface Reading {
  label: string;
  rounds: number[];
  /** Resident, after the last round. */
  mebibytes: number;
  remarks: string[];
}

export interface Measure {
  unit: string;
  take(stage: Stage, entrants: Entrant[]): Promise<Reading[]>;
}

type Round = (stage: Stage, proxy: RunningProxy, workload: Workload) => Promise<number>;

type Runner = Entrant & { proxy: RunningProxy };
/** Gives each runner's figure. */
type JointRound = (stage: Stage, field: Runner[]) => Promise<number[]>;

function oneByOne(round: Round): JointRound {
  return async (stage, field) => {
    const figures: number[] = [];
    for (const one of field) figures.push(await blame(one, round(stage, one.proxy, one.workload)));
    return figures;
  };
}

function rotated<Item>(items: Item[], by: number): Item[] {
  const first = by % items.length;
  return [...items.slice(first), ...items.slice(0, first)];
}

/** Who starts first is drawn by lot, and another goes first in each round, so that the machine's moods fall on all alike. */
async function alternate(stage: Stage, entrants: Entrant[], round: JointRound, count: number): Promise<Reading[]> {
  const field: (Runner & { rounds: number[] })[] = [];
  try {
    for (const entrant of rotated(entrants, randomInt(entrants.length))) {
      const proxy = await blame(entrant, entrant.start(stage, entrant.workload));
      field.push({ ...entrant, proxy, rounds: [] });
      await blame(entrant, warmUp(stage, proxy, entrant.workload));
    }
    for (let i = 0; i < count; i++) {
      const order = rotated(field, i);
      for (const [at, figure] of (await round(stage, order)).entries()) order[at]?.rounds.push(figure);
    }
    const readings: Reading[] = [];
    for (const { label, proxy, rounds } of field) {
      const mebibytes = proxy.program.residentMebibytes;
      readings.push({ label, rounds, mebibytes, remarks: (await proxy.audit?.()) ?? [] });
    }
    return entrants.flatMap((entrant) => readings.filter(({ label }) => label === entrant.label));
  } finally {
    await Promise.all(field.map(({ proxy }) => proxy.program.stop()));
  }
}

/** The first round does not count: those that were warmed up early have waited, and may have lost their connections. */
async function afterOneRound(stage: Stage, entrants: Entrant[], round: JointRound): Promise<Reading[]> {
  const readings = await alternate(stage, entrants, round, stage.settings.rounds + 1);
  return readings.map((reading) => ({ ...reading, rounds: reading.rounds.slice(1) }));
}

function keepsTls({ workload: { protocol, reconnects } }: Entrant): boolean {
  return (protocol === 'https' || protocol === 'h2') && reconnects === undefined;
}

export const throughput: Measure = {
  unit: 'requests per CPU-second',
  take: (stage, entrants) => afterOneRound(stage, entrants, entrants.some(keepsTls) ? afterHandshakes : inTurns),
};

export const eventThroughput: Measure = {
  unit: 'events per CPU-second',
  take: (stage, entrants) => afterOneRound(stage, entrants, oneByOne(atOwnPace)),
};

export const userTime: Measure = {
  unit: 'µs of user time',
  take: (stage, entrants) =>
    afterOneRound(stage, entrants, async (_, field) =>
      (await inTurns(stage, field, 'userSeconds')).map((speed) => 1e6 / speed),
    ),
};

/** The first entrant is started anew for each round, and takes turns with the second, which is warm. */
export const coldThroughput: Measure = {
  unit: throughput.unit,
  async take(stage, entrants) {
    const [cold, warm] = entrants as [Entrant, Entrant];
    const reading: Reading = { label: cold.label, rounds: [], mebibytes: 0, remarks: [] };
    const round: JointRound = async (_, field) => {
      const proxy = await blame(cold, cold.start(stage, cold.workload));
      try {
        const [own, ...others] = await inTurns(stage, [{ ...cold, proxy }, ...field]);
        reading.rounds.push(own as number);
        reading.mebibytes = proxy.program.residentMebibytes;
        return others;
      } finally {
        await proxy.program.stop();
      }
    };
    return [reading, ...(await alternate(stage, [warm], round, stage.settings.rounds))];
  },
};

export function latencyAt(rate: number): Measure {
  const round: Round = ({ settings }, { port }, workload) => p99AtRate(port, workload, rate, settings.seconds);
  return { unit: 'ms', take: (stage, entrants) => alternate(stage, entrants, oneByOne(round), stage.settings.rounds) };
}

/** One round only: a second would reuse the memory that the first one took. */
export function memoryOfIdle(connections: number): Measure {
  const round: Round = async (_stage, { port, program }, workload) => {
    const [request = ''] = requestsOf(workload, port);
    const body = bodyOf(workload);
    const before = program.residentMebibytes;
    const clients: Client[] = [];
    let opened = 0;
    const openSome = async () => {
      while (opened++ < connections) {
        const client = await Client.open(port, body);
        clients.push(client);
        await client.send(request);
      }
    };
    try {
      await Promise.all(Array.from({ length: CONNECTIONS }, openSome));
      await sleep(1000);
      if (!clients.every((client) => client.isOpen)) throw new Error('The proxy closed idle connections.');
      return program.residentMebibytes - before;
    } finally {
      for (const client of clients) client.close();
    }
  };
  return { unit: 'MiB more', take: (stage, entrants) => alternate(stage, entrants, oneByOne(round), 1) };
}

export const timeToReady: Measure = {
  unit: 'ms',
  async take(stage, entrants) {
    const readings: Reading[] = [];
    for (const { label, start, workload } of entrants) {
      const reading: Reading = { label, rounds: [], mebibytes: 0, remarks: [] };
      for (let i = 0; i < stage.settings.rounds; i++) {
        const began = performance.now();
        const { port, program } = await start(stage, workload, 'listening');
        const client = await Client.open(port, bodyOf(workload));
        await client.send(requestsOf(workload, port)[0] as string);
        reading.rounds.push(performance.now() - began);
        reading.mebibytes = program.residentMebibytes;
        client.close();
        await program.stop();
      }
      readings.push(reading);
    }
    return readings;
  },
};
