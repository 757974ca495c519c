import { generateKeyPairSync, randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createSigner } from 'fast-jwt';

export const ISSUER = 'https://login.example.com/';
export const AUDIENCE = 'orders-api';

const KEY_TYPES = {
  RS256: ['rsa', { modulusLength: 2048 }],
  ES256: ['ec', { namedCurve: 'P-256' }],
  EdDSA: ['ed25519'],
};

/** `text` is the key as apps have it in their config: a secret or a public PEM. */
export function createKey(alg, kid = 'bench') {
  if (alg === 'HS256') {
    const text = randomBytes(32).toString('hex');
    return { alg, text, sign: signer(text, alg, kid) };
  }
  const { publicKey, privateKey } = generateKeyPairSync(...KEY_TYPES[alg]);
  return {
    alg,
    text: publicKey.export({ type: 'spki', format: 'pem' }),
    jwk: { ...publicKey.export({ format: 'jwk' }), kid, alg, use: 'sig' },
    sign: signer(privateKey.export({ type: 'pkcs8', format: 'pem' }), alg, kid),
  };
}

function signer(key, algorithm, kid) {
  const sign = createSigner({ key, algorithm, kid });
  return (claims) =>
    sign({
      iss: ISSUER,
      aud: AUDIENCE,
      sub: 'user-4711',
      scope: 'orders:read orders:write',
      roles: ['customer'],
      jti: randomUUID(),
      exp: Math.floor(Date.now() / 1000) + 3600,
      ...claims,
    });
}

export async function listen(handler, port = 0) {
  const server = createServer(handler).listen(port, '127.0.0.1');
  await once(server, 'listening');
  return server;
}

export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
