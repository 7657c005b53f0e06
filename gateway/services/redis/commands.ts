// What an ACL must allow, as the manual lists it. Each command has arguments with which it leaves nothing behind, so
// that the check can try it. KEY stands for a key of the check's own.
import { hash } from 'node:crypto';
import type { Purpose } from './variables.ts';

const SCRIPT = 'return(1)';
const SCRIPTING = [`EVAL ${SCRIPT} 0`, `EVALSHA ${hash('sha1', SCRIPT)} 0`, 'TIME'];

/** No shared limit can be decided without these. */
export const DECISION_COMMANDS: readonly string[] = [...SCRIPTING, 'MGET KEY', 'PSETEX KEY 1 0', 'SETRANGE KEY 0 '];

export const COMMANDS: Record<Purpose, readonly string[]> = {
  limits: [...DECISION_COMMANDS, 'DEL KEY', 'SCAN 0 COUNT 1', 'INFO cluster'],
  cache: [
    ...SCRIPTING,
    'INFO cluster',
    'EXISTS KEY',
    'HSET KEY a 0',
    'HSETNX KEY a 0',
    'HGET KEY a',
    'HMGET KEY a',
    'HVALS KEY',
    'HLEN KEY',
    'HRANDFIELD KEY',
    'HDEL KEY a',
    'PTTL KEY',
    'PEXPIRE KEY 1',
    'UNLINK KEY',
    'ZADD KEY XX 0 a',
    'ZREM KEY a',
    'ZCARD KEY',
    'ZSCORE KEY a',
    'ZMSCORE KEY a',
    'ZRANGE KEY 0 0',
    'ZRANGEBYSCORE KEY 0 0',
    'ZRANGEBYLEX KEY - +',
    'ZREMRANGEBYRANK KEY 0 0',
    'XADD KEY NOMKSTREAM * a 0',
    'XTRIM KEY MAXLEN 0',
    'XRANGE KEY - +',
    'XREVRANGE KEY + -',
    'MULTI',
    'EXEC',
  ],
};

/** A client sends it only while a slot migrates, which is a bad time to learn that it may not. */
export const CLUSTER_COMMANDS: readonly string[] = ['ASKING'];

export const KEY_PREFIXES: Record<Purpose, string> = { limits: 'hopgate:rl:v1:', cache: 'hopgate:cache:v3:' };

export function nameOf(command: string): string {
  return command.split(' ', 1)[0] as string;
}
