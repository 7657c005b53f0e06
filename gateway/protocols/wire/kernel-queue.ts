import { libcFunction, SOL_SOCKET } from '../../services/memory/libc.ts';

/** Linux's default ceiling for a socket's send queue. */
const MOST_UNSENT = 4 * 1024 * 1024;
/**
 * What a limited one takes beside the bytes in flight. With a first receive buffer, that is what a new request has reserved.
 * If all were limited, a long download would be 18% slower or more.
 */
const LIMITED_BYTES = 128 * 1024;
/** What Linux takes from a new connection before anything is read. The pod is charged for it once it is accepted. */
export const FIRST_BUFFER_BYTES = 128 * 1024;
/** What a socket can send without a wait, as good as always. */
const LITTLE_BYTES = 64 * 1024;

const LOSS = "The sockets' queues in the kernel cannot be measured, so the memory budget leaves them out";
const getsockopt = libcFunction('int getsockopt(int, int, int, void *, void *)', LOSS);
const ioctl = libcFunction('int ioctl(int, unsigned long, void *)', LOSS);
const setsockopt = libcFunction('int setsockopt(int, int, int, void *, int)', "The sockets' queues cannot be limited");
const [SO_MEMINFO, SO_BUF_LOCK, SOCK_RCVBUF_LOCK] = [55, 72, 2];
const [SIOCOUTQ, IPPROTO_TCP, TCP_NOTSENT_LOWAT] = [0x5411, 6, 25];
/** Places in SO_MEMINFO's answer, from linux/sock_diag.h. A cgroup is charged for the sum of all but RCVBUF. */
const [RMEM_ALLOC, RCVBUF, FWD_ALLOC, WMEM_QUEUED] = [0, 1, 4, 5];
const answer = new Int32Array(WMEM_QUEUED + 1);
const answerLength = new Uint32Array([answer.byteLength]);

/** Zero leaves either option to the system's settings. */
function setOption(descriptor: number, level: number, option: number, value: number): void {
  setsockopt()(descriptor, level, option, Int32Array.of(value), Int32Array.BYTES_PER_ELEMENT);
}

/** What the kernel holds for one socket. A pod is charged for it. */
export class KernelQueue {
  /** At the last reading: the memory, and the bytes that the peer had yet to acknowledge. */
  bytes = 0;
  unsent = 0;
  #writtenSince = 0;
  #sendsLittle = false;
  #receivesLittle = false;

  /** Left to itself, Linux takes megabytes for a slow peer. */
  limitSending(descriptor: number, isLimited: boolean): void {
    if (isLimited === this.#sendsLittle) return;
    this.#sendsLittle = isLimited;
    setOption(descriptor, IPPROTO_TCP, TCP_NOTSENT_LOWAT, isLimited ? LIMITED_BYTES : 0);
  }

  /** And after a few quick reads it enlarges the receive buffer to as much. This needs Linux 5.14. */
  limitReceiving(descriptor: number, isLimited: boolean): void {
    if (isLimited === this.#receivesLittle) return;
    this.#receivesLittle = isLimited;
    setOption(descriptor, SOL_SOCKET, SO_BUF_LOCK, isLimited ? SOCK_RCVBUF_LOCK : 0);
  }

  wrote(bytes: number): void {
    // Capped, which also keeps it a small integer.
    if (this.#writtenSince < MOST_UNSENT) this.#writtenSince += bytes;
  }

  /** The most that a close can leave in the kernel. */
  get mostUnsent(): number {
    return Math.min(MOST_UNSENT, this.unsent + this.#writtenSince);
  }

  /** Whether a close would leave the kernel holding bytes for a peer that may never take them. */
  get isBackedUp(): boolean {
    return this.unsent > 0 || this.#writtenSince > LITTLE_BYTES;
  }

  /**
   * Asks the kernel, which takes half a microsecond. A receive buffer that `mayFill` counts as full once anything waits in
   * it: the kernel takes on the rest at a gigabyte a second, even while this process is collecting garbage.
   */
  read(descriptor: number, mayFill: boolean): void {
    this.clear();
    if (getsockopt()(descriptor, SOL_SOCKET, SO_MEMINFO, answer, answerLength) !== 0) return;
    const queued = answer[WMEM_QUEUED] as number;
    const unread = answer[RMEM_ALLOC] as number;
    const received = mayFill && unread > 0 ? Math.max(unread, answer[RCVBUF] as number) : unread;
    this.bytes = Math.max(0, received + (answer[FWD_ALLOC] as number) + queued);
    if (queued > 0 && ioctl()(descriptor, SIOCOUTQ, answer) === 0) this.unsent = answer[0] as number;
  }

  clear(): void {
    this.bytes = this.unsent = this.#writtenSince = 0;
  }
}
