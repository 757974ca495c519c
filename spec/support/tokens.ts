// Tokens here are signed by jose or by hand, never by the library that verifies them.
import { createHmac, generateKeyPairSync, randomBytes } from 'node:crypto';
import { CompactSign } from 'jose';

export const SECRET = randomBytes(48).toString('base64url');
export const ISSUER = 'https://login.example.com/';
export const AUDIENCE = 'orders-api';

export const now = () => Math.floor(Date.now() / 1000);

/** Claims that pass the checks of remote keys. */
export const claims = (extra = {}) => ({
  iss: ISSUER,
  aud: AUDIENCE,
  sub: 'ada',
  exp: now() + 600,
  ...extra,
});

export function sign(payload = claims(), key = SECRET, header = {}) {
  const bytes = (text) => new Uint8Array(Buffer.from(text));
  return new CompactSign(bytes(JSON.stringify(payload)))
    .setProtectedHeader({ alg: 'HS256', ...header })
    .sign(typeof key === 'string' || Buffer.isBuffer(key) ? bytes(key) : key);
}

export const encode = (part) =>
  Buffer.from(typeof part === 'string' ? part : JSON.stringify(part)).toString('base64url');

/** For tokens that no library would sign. */
export function forge(header, payload, secret = SECRET) {
  const signed = `${encode(header)}.${encode(payload)}`;
  return `${signed}.${secret === null ? '' : createHmac('sha256', secret).update(signed).digest('base64url')}`;
}

export function createKey(alg = 'ES256', kid = undefined, options = {}) {
  const curve = { ES256: 'P-256', ES384: 'P-384', ES512: 'P-521' }[alg];
  const { publicKey, privateKey } = curve
    ? generateKeyPairSync('ec', { namedCurve: curve })
    : generateKeyPairSync(alg.startsWith('Ed') ? 'ed25519' : 'rsa', { modulusLength: 2048, ...options });
  return {
    publicKey,
    privateKey,
    pem: publicKey.export({ type: 'spki', format: 'pem' }),
    jwk: { ...publicKey.export({ format: 'jwk' }), ...(kid && { kid }) },
    sign: (payload = claims(), header = {}) => sign(payload, privateKey, { alg, kid, ...header }),
  };
}

/** Stops the clock, and leaves timers real so that servers go on working. */
export function freezeClock() {
  vi.useFakeTimers({ toFake: ['Date'], now: now() * 1000 });
  return (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);
}
