import type { ConfigInPieces } from '../translate/pieces.ts';
import { type ConfigChanges, diffConfigs, isUnchanged } from './diff.ts';

export interface Version {
  number: number;
  /** The Gateway's `metadata.generation` that the config was made from. */
  generation: number;
  config: ConfigInPieces;
}

/** The versions of one Gateway's config. Only the newest is kept: a pod that is behind skips straight to it. */
export class ConfigVersions {
  latest: Version;
  /** The update from the previous version, which every up-to-date pod needs, so it is encoded once. */
  #step: { from: number; line: string } | undefined;

  constructor(config: ConfigInPieces, generation: number) {
    this.latest = { number: 1, generation, config };
  }

  /** Whether that made a new version. */
  publish(config: ConfigInPieces, generation: number): boolean {
    const previous = this.latest;
    if (config === previous.config && generation === previous.generation) return false;
    const changes = diffConfigs(previous.config, config);
    if (isUnchanged(changes) && generation === previous.generation) {
      // Keep the equal config: the next translation shares its pieces, which makes the next diff cheap.
      this.latest = { ...previous, config };
      return false;
    }
    this.latest = { number: previous.number + 1, generation, config };
    this.#step = { from: previous.number, line: this.#encode(changes) };
    return true;
  }

  /** The line that takes a pod from that version, or from nothing, to the latest. */
  updateFrom(known: Version | undefined): string {
    if (this.#step && this.#step.from === known?.number) return this.#step.line;
    return this.#encode(diffConfigs(known?.config, this.latest.config));
  }

  #encode(changes: ConfigChanges): string {
    return `${JSON.stringify({ version: this.latest.number, ...changes })}\n`;
  }
}
