import { createHash, randomUUID } from 'node:crypto';
import { calculateJwkThumbprint } from 'jose';
import { createKey, now } from './tokens';

export const hashOf = (data) => createHash('sha256').update(data).digest('base64url');

export async function createDpopClient(alg = 'ES256') {
  const key = createKey(alg);
  return {
    key,
    cnf: { jkt: await calculateJwkThumbprint(key.jwk) },
    prove: (token, htu, payload = {}, header = {}) =>
      key.sign(
        { jti: randomUUID(), htm: 'GET', htu, iat: now(), ath: hashOf(token), ...payload },
        { typ: 'dpop+jwt', jwk: key.jwk, ...header },
      ),
  };
}
