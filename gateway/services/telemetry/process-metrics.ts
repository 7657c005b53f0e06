import type { Metrics } from './metrics.ts';

const PROBE_MS = 100;
const DELAY_BOUNDS = [0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1];

/**
 * Measures this process until the returned function is called. The delay is how late a timer fires, kept as a histogram:
 * unlike the percentiles of Node's own monitor, that adds up over workers and pods.
 */
export function watchProcess(metrics: Metrics): () => void {
  const delay = metrics
    .histogram('hopgate_event_loop_delay_seconds', 'How late a timer fires, sampled ten times a second.', DELAY_BOUNDS)
    .series();
  const cpu = metrics.counter('process_cpu_seconds_total', 'User and system CPU time.').series();
  metrics.gauge('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss());

  let last = performance.now();
  const timer = setInterval(() => {
    const now = performance.now();
    delay.record(Math.max(0, now - last - PROBE_MS) / 1000);
    last = now;
    const { user, system } = process.cpuUsage();
    cpu.value = (user + system) / 1e6;
  }, PROBE_MS).unref();
  return () => clearInterval(timer);
}
