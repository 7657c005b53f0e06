import type { AwsKeys } from '../../../config.ts';
import { log } from '../../../services/log.ts';

type Provider = () => Promise<AwsKeys>;

const TIMEOUT_MS = 3000;

/** The SDK's debug lines are dropped, and its warnings join the process's own. */
const logger = { debug() {}, info() {}, error() {}, warn: (message: unknown) => log.warn(String(message)) };

/**
 * Only sources that the environment names are used. The SDK's default chain would end at the instance metadata service,
 * and so lend the node's role to a pod that was given none. Each provider keeps its keys, and renews them in time.
 */
async function chooseProvider(region: string): Promise<Provider> {
  const { env } = process;
  if (env.AWS_ACCESS_KEY_ID) return (await import('@aws-sdk/credential-provider-env')).fromEnv();
  if (env.AWS_WEB_IDENTITY_TOKEN_FILE) {
    const { fromTokenFile } = await import('@aws-sdk/credential-provider-web-identity');
    const requestHandler = { connectionTimeout: TIMEOUT_MS, requestTimeout: TIMEOUT_MS, throwOnRequestTimeout: true };
    // The mode `auto`, which the environment may ask for, looks up the instance's region.
    const clientConfig = { region: env.AWS_REGION || region, defaultsMode: 'standard', maxAttempts: 2, requestHandler };
    return fromTokenFile({ clientConfig, logger });
  }
  if (env.AWS_CONTAINER_CREDENTIALS_FULL_URI) {
    const { fromHttp } = await import('@aws-sdk/credential-provider-http');
    return fromHttp({ awsContainerCredentialsRelativeUri: '', timeout: 1000, maxRetries: 1, logger });
  }
  throw new Error(
    'None of AWS_WEB_IDENTITY_TOKEN_FILE, AWS_CONTAINER_CREDENTIALS_FULL_URI and AWS_ACCESS_KEY_ID is set',
  );
}

let provider: Promise<Provider> | undefined;

/** The keys of the pod's own identity. `region` is where STS is asked, if the environment names none. */
export async function ownKeys(region: string): Promise<AwsKeys> {
  provider ??= chooseProvider(region);
  return (await provider)();
}
