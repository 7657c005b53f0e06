import { z } from 'zod';
import { digestOf, keyIdOf, newKey } from '../services/accounts/key.ts';
import { type Account, AccountStore, MAX_ACCOUNTS } from '../services/accounts/store.ts';
import {
  type ApiOperation,
  type Host,
  inNamespace,
  MeteringError,
  nextPage,
  operation,
  type Scope,
} from './operation.ts';
import { requireLasting } from './redis.ts';

const MAX_CLAIMS = 32;
export const MAX_KEYS = 32;
/** Compare-and-set attempts. Of several calls that change one account at once, one succeeds in each round. */
const MAX_ROUNDS = 64;

export const accountName = z
  .string()
  .regex(
    /^[A-Za-z0-9][\w.@+:|-]{0,127}$/,
    'must be up to 128 letters, digits and _ . @ + : | -, from a letter or digit',
  )
  .describe("The account's name, which is its claim `sub`.");
const claimName = z
  .string()
  .regex(/^[A-Za-z][\w.:/-]{0,62}$/, 'must be named with up to 63 letters, digits and _ . : / -, from a letter')
  .refine((name) => name !== 'sub', "is the account's name, and cannot be set");
const claimValue = z.string().max(256);
export const claims = z
  .record(claimName, claimValue)
  .refine((all) => Object.keys(all).length <= MAX_CLAIMS, `there may be at most ${MAX_CLAIMS}`)
  .describe(`What policies can go by, such as a plan. At most ${MAX_CLAIMS}.`);
const time = z.iso.datetime({ offset: true });
const keyId = z
  .string()
  .regex(/^[0-9a-f]{16}$/, "must be a key's id")
  .describe("The first 16 hexadecimal digits of the key's SHA-256.");

const shownKey = z.strictObject({ id: keyId, createdAt: time, expiresAt: time.optional() });
const shownAccount = z.strictObject({
  name: accountName,
  claims,
  suspended: z.boolean(),
  createdAt: time,
  keys: z.array(shownKey),
});
export type ShownAccount = z.infer<typeof shownAccount>;

const ofAccount = inNamespace.extend({ name: accountName });
type Target = z.infer<typeof ofAccount>;

function showKey({ digest, created, expires }: Account['keys'][number]): z.infer<typeof shownKey> {
  const expiresAt = expires === undefined ? undefined : new Date(expires).toISOString();
  return { id: keyIdOf(digest), createdAt: new Date(created).toISOString(), expiresAt };
}

function show(name: string, { claims, suspended = false, created, keys }: Account): ShownAccount {
  return { name, claims, suspended, createdAt: new Date(created).toISOString(), keys: keys.map(showKey) };
}

function withStore<Result>(host: Host, scope: Scope, use: (store: AccountStore) => Promise<Result>): Promise<Result> {
  return host.withRedis(scope, (redis) => use(new AccountStore(redis, scope.namespace)));
}

/** Updates an account atomically, by compare-and-set. Undefined stands for no account. */
export async function update<After extends Account | undefined>(
  store: AccountStore,
  name: string,
  change: (before: Account | undefined) => After,
): Promise<After> {
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const before = await store.get(name);
    const after = change(before);
    const outcome = after === before ? 'written' : await store.write(name, before, after);
    if (outcome === 'written') return after;
    if (outcome === 'full') throw new MeteringError(422, `A namespace may have at most ${MAX_ACCOUNTS} accounts`);
    if (outcome === 'taken') throw new MeteringError(422, `A key of ${name} belongs to another account`);
  }
  throw new MeteringError(503, `Too many calls are changing the account ${name}; try again`);
}

function existing(account: Account | undefined, { namespace, name }: Target): Account {
  if (account === undefined) throw new MeteringError(404, `There is no account ${namespace}/${name}`);
  return account;
}

function edit(host: Host, target: Target, change: (before: Account) => Account): Promise<ShownAccount> {
  return withStore(host, target, async (store) =>
    show(target.name, await update(store, target.name, (before) => change(existing(before, target)))),
  );
}

const list = operation({
  id: 'listAccounts',
  summary: 'List accounts, in the order of their names',
  method: 'get',
  path: 'accounts',
  parameters: inNamespace.extend({ limit: z.coerce.number().int().min(1).max(1000).default(500), continue: nextPage }),
  answer: z.strictObject({ accounts: z.array(shownAccount), continue: nextPage }),
  async run(host, parameters) {
    const page = await withStore(host, parameters, (store) => store.list(parameters.continue, parameters.limit));
    return { accounts: page.accounts.map((account) => show(account.name, account)), continue: page.last };
  },
});

const create = operation({
  id: 'createAccount',
  summary: 'Make an account. The answer is 409 if its name is taken',
  method: 'post',
  path: 'accounts',
  parameters: inNamespace,
  body: z.strictObject({ name: accountName, claims: claims.default({}) }),
  answer: shownAccount,
  status: 201,
  async run(host, scope, { name, claims }) {
    const account = { claims, created: Date.now(), keys: [] };
    const make = (before: Account | undefined): Account => {
      if (before !== undefined) throw new MeteringError(409, `There is an account ${scope.namespace}/${name} already`);
      return account;
    };
    await host.withRedis(scope, requireLasting);
    return show(name, await withStore(host, scope, (store) => update(store, name, make)));
  },
});

const get = operation({
  id: 'getAccount',
  summary: 'Show an account',
  method: 'get',
  path: 'accounts/{name}',
  parameters: ofAccount,
  answer: shownAccount,
  run: (host, target) => edit(host, target, (account) => account),
});

const change = operation({
  id: 'changeAccount',
  summary: "Change an account's claims, or suspend or resume it",
  method: 'patch',
  path: 'accounts/{name}',
  parameters: ofAccount,
  body: z.strictObject({
    claims: z.record(claimName, claimValue.nullable()).optional().describe('Null removes a claim. The others stay.'),
    suspended: z.boolean().optional().describe("While true, the account's keys get 403."),
  }),
  answer: shownAccount,
  run: (host, target, wanted) =>
    edit(host, target, (account) => {
      const merged = Object.entries({ ...account.claims, ...wanted.claims });
      const kept = merged.filter((claim): claim is [string, string] => claim[1] !== null);
      if (kept.length > MAX_CLAIMS) throw new MeteringError(400, `claims: there may be at most ${MAX_CLAIMS}`);
      const suspended = (wanted.suspended ?? account.suspended) || undefined;
      return { ...account, claims: Object.fromEntries(kept), suspended };
    }),
});

const remove = operation({
  id: 'deleteAccount',
  summary: 'Delete an account and its keys. Its balances, credit and ledger stay',
  method: 'delete',
  path: 'accounts/{name}',
  parameters: ofAccount,
  answer: z.strictObject({}),
  async run(host, target) {
    await withStore(host, target, (store) => update(store, target.name, (before) => void existing(before, target)));
    return {};
  },
});

const issue = operation({
  id: 'issueKey',
  summary: 'Issue a key. This answer is the only place where it is ever shown',
  method: 'post',
  path: 'accounts/{name}/keys',
  parameters: ofAccount,
  body: z.strictObject({
    expiresAt: time.optional().describe('Unset, the key lasts until it is revoked.'),
    overlapSeconds: z
      .int()
      .min(0)
      .max(366 * 86_400)
      .optional()
      .describe("The account's earlier keys expire after this long, or when they would have. Unset, they stay."),
  }),
  answer: shownKey.extend({ key: z.string() }),
  status: 201,
  async run(host, target, { expiresAt, overlapSeconds }) {
    const now = Date.now();
    const expires = expiresAt === undefined ? undefined : Date.parse(expiresAt);
    if (expires !== undefined && expires <= now) throw new MeteringError(400, 'expiresAt: must be in the future');
    const end = overlapSeconds === undefined ? undefined : now + overlapSeconds * 1000;
    await host.withRedis(target, requireLasting);
    return withStore(host, target, async (store) => {
      const key = newKey(await store.ensureSigner());
      const issued = { digest: digestOf(key), created: now, expires };
      await update(store, target.name, (before) => {
        const account = existing(before, target);
        const earlier = account.keys
          .map((each) => (end === undefined ? each : { ...each, expires: Math.min(end, each.expires ?? end) }))
          .filter((each) => each.expires === undefined || each.expires > now);
        if (earlier.length >= MAX_KEYS)
          throw new MeteringError(422, `An account may have ${MAX_KEYS} keys: revoke one first`);
        return { ...account, keys: [...earlier, issued] };
      });
      return { key, ...showKey(issued) };
    });
  },
});

const revoke = operation({
  id: 'revokeKey',
  summary: 'Revoke a key',
  method: 'delete',
  path: 'accounts/{name}/keys/{id}',
  parameters: ofAccount.extend({ id: keyId }),
  answer: shownAccount,
  run: (host, target) =>
    edit(host, target, (account) => {
      const keys = account.keys.filter(({ digest }) => keyIdOf(digest) !== target.id);
      if (keys.length < account.keys.length) return { ...account, keys };
      throw new MeteringError(
        404,
        `The account ${target.namespace}/${target.name} has no key with the id ${target.id}`,
      );
    }),
});

const revokeAll = operation({
  id: 'revokeAllKeys',
  summary: 'Revoke every key of an account',
  method: 'delete',
  path: 'accounts/{name}/keys',
  parameters: ofAccount,
  answer: shownAccount,
  run: (host, target) => edit(host, target, (account) => ({ ...account, keys: [] })),
});

export const ACCOUNT_OPERATIONS: ApiOperation[] = [list, create, get, change, remove, issue, revoke, revokeAll];
