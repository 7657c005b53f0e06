/** Each way in which a call can have another price than the ordinary one. Their factors multiply. */
export type TierKind = 'service' | 'speed' | 'region';
export type Tiers = Partial<Record<TierKind, string>>;

const ORDINARY = ['', 'default', 'standard', 'standard_only', 'global', 'provisioned_throughput', 'reserved'];
/** These leave the choice to the provider. */
const UNSAID = ['auto', 'unspecified'];

/** As a policy's `tiers` name it: empty for the ordinary one, and undefined where the text names none. */
export function tierNamed(text: string | undefined): string | undefined {
  const name = text?.toLowerCase().replace(/^(?:on_demand_?|service_tier_|traffic_type_)/, '');
  if (name === undefined || UNSAID.includes(name)) return undefined;
  return ORDINARY.includes(name) ? '' : name;
}
