import { X509Certificate } from 'crypto';
import { types } from 'util';
import { BoundedMap } from '../support/bounded-map';
import { sha256 } from '../support/digest';
import { isRecord } from '../support/values';
import { bytesOf, importKeys } from './import-keys';
import { isJwk, membersOf } from './jwk';
import type { PreparedKey } from './key';
import { RemoteKeySet, type KeyStatus } from './remote-key-set';
import type { RemoteSettings } from './remote-settings';

const BOUND = 10_000;

/** One strategy's keys, found by content, so that providers and tenants may return fresh objects every time. */
export class Keyring {
  private readonly imported = new BoundedMap<string | object, readonly PreparedKey[]>(BOUND);
  private readonly remotes = new BoundedMap<string, RemoteKeySet>(BOUND);

  import(input: unknown, option: string): readonly PreparedKey[] {
    if (Array.isArray(input) && input.length > 0)
      return Array.from(input, (one) => this.import(one, option)).flat();
    const id = identify(input);
    let keys = this.imported.get(id);
    if (!keys) this.imported.set(id, (keys = importKeys(input, option)));
    return keys;
  }

  remote(settings: RemoteSettings): RemoteKeySet {
    // This leaves `fetch` out, which may be a new closure for the same tenant.
    const id = JSON.stringify(settings);
    const keySet = this.remotes.get(id) ?? new RemoteKeySet(settings);
    keySet.settings = settings;
    this.remotes.set(id, keySet);
    return keySet;
  }

  status(): KeyStatus[] {
    return this.remotes.values().map((keySet) => keySet.status());
  }
}

/** Follows importKeys case by case, so that two inputs share an id only where they import alike. */
function identify(input: unknown): string | object {
  // Immutable key objects are their own identity.
  if (types.isKeyObject(input) || types.isCryptoKey(input) || input instanceof X509Certificate) return input;
  const bytes = typeof input === 'string' ? input : bytesOf(input);
  if (bytes !== undefined) return `bytes ${sha256(bytes)}`;
  const parts = isRecord(input) ? importedParts(input) : undefined;
  // Anything else might change, so it is never found again.
  return parts ? `json ${sha256(JSON.stringify(parts))}` : {};
}

/** Copied into plain data, since an object's own JSON may leave out its key: by `toJSON`, or behind a getter. */
function importedParts(input: Record<string, unknown>): object | undefined {
  if ('key' in input) {
    const parts = [
      input.key,
      input.format ?? '',
      input.type ?? '',
      input.encoding ?? '',
      input.passphrase ?? '',
    ];
    return parts.every((part) => typeof part === 'string') ? { key: parts } : undefined;
  }
  if (isJwk(input)) return { jwk: plainJwk(input) };
  return Array.isArray(input.keys) ? { keys: Array.from(input.keys, plainJwk) } : undefined;
}

/** An import reads only text and lists of text. Other values are all alike to it. */
function plainJwk(jwk: unknown): unknown {
  if (!isRecord(jwk)) return null;
  const text = (value: unknown): string | null => (typeof value === 'string' ? value : null);
  return Object.entries(membersOf(jwk)).map(([name, value]) => [
    name,
    Array.isArray(value) ? Array.from(value, text) : text(value),
  ]);
}
