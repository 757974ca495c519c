import { createHash, hash } from 'crypto';

/** SHA-256, by default in base64url. The one-shot `hash` is much quicker, but Node has it only from 20.12. */
export const sha256: (data: string | Uint8Array, encoding?: 'base64url' | 'binary') => string =
  typeof hash === 'function'
    ? (data, encoding = 'base64url') => hash('sha256', data, encoding)
    : (data, encoding = 'base64url') => createHash('sha256').update(data).digest(encoding);
