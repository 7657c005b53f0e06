// The app of docs/guides/billing.md. It answers customers' calls, and receives the gateway's events: it lists the alerts
// at /alerts, and with STRIPE_API_KEY it passes usage on to Stripe.
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

const { STRIPE_API_KEY, STRIPE_URL = 'https://api.stripe.com', HOST = '127.0.0.1', PORT = '9001' } = process.env;
const KEPT_ALERTS = 100;

interface CloudEvent {
  id: string;
  type: string;
  time: string;
  subject: string;
  data: { policy: string; cost?: number; percent?: number };
}

/** By the event's id, as an event can come twice. */
const alerts = new Map<string, string>();

/** Each account is named as its customer is in Stripe, and the meter as the policy is. */
async function reportToStripe({ id, time, subject, data }: CloudEvent): Promise<void> {
  const response = await fetch(`${STRIPE_URL}/v1/billing/meter_events`, {
    method: 'POST',
    headers: { Authorization: `Bearer ${STRIPE_API_KEY}`, 'Idempotency-Key': id },
    body: new URLSearchParams({
      event_name: data.policy.split('/')[1] ?? '',
      identifier: id,
      timestamp: String(Math.floor(Date.parse(time) / 1000)),
      'payload[stripe_customer_id]': subject,
      'payload[value]': String(data.cost),
    }),
  });
  const answer = await response.text();
  // Stripe would refuse that event again, and it would hold up all that follow.
  if (response.status === 400) console.error(`Stripe refused the event ${id}: ${answer}`);
  else if (!response.ok) throw new Error(`Stripe answered ${response.status}`);
}

async function answer(request: IncomingMessage): Promise<string> {
  if (request.url === '/alerts') return [...alerts.values()].join('');
  if (request.url !== '/events') return `Hello, ${request.headers['x-account']}\n`;
  for (const event of (await json(request)) as CloudEvent[]) {
    if (event.type === 'io.hopgate.usage' && STRIPE_API_KEY) await reportToStripe(event);
    if (event.type === 'io.hopgate.alert') alerts.set(event.id, `${event.subject} has used ${event.data.percent}%\n`);
    if (alerts.size > KEPT_ALERTS) alerts.delete(alerts.keys().next().value as string);
  }
  return '';
}

const server = createServer((request, response) => {
  answer(request).then(
    (text) => response.end(text),
    // The gateway then sends the same events again.
    (error) => response.writeHead(503).end(`${error.message}\n`),
  );
});

server.listen(Number(PORT), HOST, () => console.log(`app listens on port ${(server.address() as AddressInfo).port}`));
