import { constants, generateKeyPairSync, sign as signBytes } from 'node:crypto';
import jsonwebtoken from 'jsonwebtoken';
import { codeOf, verifierWith } from '../support/authenticate';
import { keyServer } from '../support/http';
import { AUDIENCE, claims, createKey, encode, forge, ISSUER, SECRET, sign } from '../support/tokens';

const [rsa, ec, ed] = [createKey('RS256'), createKey('ES256'), createKey('EdDSA')];
const judge = async (secretOrKey, token, options) =>
  codeOf(verifierWith({ secretOrKey, ...options }).verify(await token));

/** A true signature by the key, under whatever alg the header names. */
function signAs(alg, key, hash = 'sha256', options = {}) {
  const signed = `${encode({ alg })}.${encode(claims())}`;
  return `${signed}.${signBytes(hash, Buffer.from(signed), { key, ...options }).toString('base64url')}`;
}

const createPssKey = (options) => generateKeyPairSync('rsa-pss', { modulusLength: 2048, ...options });
const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };

const hmac = { pem: SECRET, privateKey: SECRET };
const KEYS = {
  ...{
    HS256: hmac,
    HS384: hmac,
    HS512: hmac,
    RS256: rsa,
    RS384: rsa,
    RS512: rsa,
    PS256: rsa,
    PS384: rsa,
    PS512: rsa,
  },
  ...{ ES256: ec, ES384: createKey('ES384'), ES512: createKey('ES512'), EdDSA: ed, Ed25519: ed },
};

it.each(Object.entries(KEYS))('%s has the same checks and errors as the rest', async (alg, key) => {
  const signed = (extra) => sign(claims(extra), key.privateKey, { alg });
  const outcome = (token, options) => judge(key.pem, token, options);
  const good = await signed();
  expect(await outcome(good, { algorithms: [alg] })).toBe('ok');
  expect(await outcome(signed({ exp: 1 }))).toBe('token_expired');
  expect(await outcome(signed({ nbf: 9e9 }))).toBe('token_not_yet_valid');
  expect(await outcome(good, { audience: 'x' })).toBe('audience_mismatch');
  expect(await outcome(good, { issuer: 'x' })).toBe('issuer_mismatch');
  expect(await outcome(good.replace(/\..*\./, '.e30.'))).toBe('signature_invalid');
  expect(await outcome(good.slice(0, -8))).toBe('signature_invalid');
  for (const other of new Set(Object.values(KEYS))) {
    if (other !== key) expect(await judge(other.pem, good)).toBe('algorithm_not_allowed');
  }
});

it('treats EdDSA and Ed25519 as one', async () => {
  expect(await judge({ ...ed.jwk, alg: 'Ed25519' }, ed.sign(), { algorithms: ['Ed25519'] })).toBe('ok');
  expect(
    await judge({ ...ed.jwk, alg: 'EdDSA' }, ed.sign(claims(), { alg: 'Ed25519' }), {
      algorithms: ['EdDSA'],
    }),
  ).toBe('ok');
});

it('keeps a JWK to its alg, and an RSA-PSS key to its hash', async () => {
  expect(await judge({ ...rsa.jwk, alg: 'PS256' }, rsa.sign())).toBe('algorithm_not_allowed');
  const pss = createPssKey({ hashAlgorithm: 'sha256', mgf1HashAlgorithm: 'sha256' });
  expect(await judge(pss.publicKey, jsonwebtoken.sign({}, pss.privateKey, { algorithm: 'PS256' }))).toBe(
    'ok',
  );
  expect(await judge(pss.publicKey, rsa.sign(claims(), { alg: 'PS384' }))).toBe('algorithm_not_allowed');
  expect(await judge(pss.publicKey, rsa.sign())).toBe('algorithm_not_allowed');
});

it('allows another curve only with allowInvalidAsymmetricKeyTypes', async () => {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'secp256k1' });
  const jsonWebTokenOptions = { allowInvalidAsymmetricKeyTypes: true };
  const token = jsonwebtoken.sign({}, privateKey, { algorithm: 'ES256', ...jsonWebTokenOptions });
  expect(await judge(publicKey, token)).toBe('algorithm_not_allowed');
  expect(await judge(publicKey, token, { jsonWebTokenOptions })).toBe('ok');
  expect(await judge(publicKey, rsa.sign(), { jsonWebTokenOptions })).toBe('algorithm_not_allowed');
  expect(await judge({ ...ec.jwk, alg: 'ES256' }, KEYS.ES384.sign(), { jsonWebTokenOptions })).toBe(
    'algorithm_not_allowed',
  );
});

it('takes an Ed448 key for EdDSA, but not for Ed25519', async () => {
  const { publicKey, privateKey } = generateKeyPairSync('ed448');
  expect(await judge(publicKey, signAs('EdDSA', privateKey, null))).toBe('ok');
  expect(await judge(publicKey, signAs('Ed25519', privateKey, null))).toBe('algorithm_not_allowed');
});

it('takes no RSA-PSS key whose mask has another hash', async () => {
  const { publicKey, privateKey } = createPssKey({ hashAlgorithm: 'sha256', mgf1HashAlgorithm: 'sha1' });
  expect(await judge(publicKey, signAs('PS256', privateKey, 'sha256', PSS))).toBe('algorithm_not_allowed');
});

it.each([[['HS256']], [undefined], [256]])('refuses the alg %o, though the token is signed', async (alg) => {
  expect(await judge(SECRET, forge({ alg }, claims()))).toBe('algorithm_not_allowed');
});

it('reads algorithms from a string, and allows no others', async () => {
  const outcome = (alg) => judge(SECRET, sign(claims(), SECRET, { alg }), { algorithms: 'HS256, HS384' });
  expect(await Promise.all(['HS256', 'HS384', 'HS512'].map(outcome))).toEqual([
    'ok',
    'ok',
    'algorithm_not_allowed',
  ]);
});

describe('allowInvalidAsymmetricKeyTypes', () => {
  const loose = { jsonWebTokenOptions: { allowInvalidAsymmetricKeyTypes: true } };
  const pss = createPssKey();

  it('is needed for an RSA-PSS key that names no hash', async () => {
    const token = signAs('PS256', pss.privateKey, 'sha256', PSS);
    expect(await judge(pss.publicKey, token)).toBe('algorithm_not_allowed');
    expect(await judge(pss.publicKey, token, loose)).toBe('ok');
  });

  it.each([
    ['RSA', rsa, ['EdDSA', 'ES256', 'HS256']],
    ['RSA-PSS', pss, ['EdDSA', 'ES256', 'RS256', 'xPS256', 'PS256x']],
    ['EC', ec, ['EdDSA', 'PS256', 'xES256', 'ES256K']],
  ])("lends an %s key to no other family's alg", async (_type, { publicKey, privateKey }, algs) => {
    for (const alg of algs)
      expect(await judge(publicKey, signAs(alg, privateKey), loose)).toBe('algorithm_not_allowed');
  });

  it('changes nothing for an Ed25519 key', async () => {
    expect(await judge(ed.publicKey, signAs('PS256', ed.privateKey, null), loose)).toBe(
      'algorithm_not_allowed',
    );
  });

  it('does not reach remote keys', async () => {
    const server = await keyServer(ec);
    const token = signAs('ES384', ec.privateKey, 'sha384', { dsaEncoding: 'ieee-p1363' });
    const verifier = verifierWith({ jwksUri: server.url, issuer: ISSUER, audience: AUDIENCE, ...loose });
    expect(await codeOf(verifier.verify(token))).toBe('algorithm_not_allowed');
  });
});
