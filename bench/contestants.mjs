// Each contestant is Connect middleware that checks the signature, algorithm, issuer, audience and expiry.
import { createHmac, createPublicKey, createSecretKey, timingSafeEqual, verify } from 'node:crypto';
import { expressjwt } from 'express-jwt';
import { auth } from 'express-oauth2-jwt-bearer';
import { createVerifier } from 'fast-jwt';
import { importSPKI, jwtVerify } from 'jose';
import { passportJwtSecret } from 'jwks-rsa';
import passport from 'passport';
import passportJwt from 'passport-jwt';
import kit from 'passport-jwt-kit';
import { AUDIENCE as audience, ISSUER as issuer } from './fixtures.mjs';

function throughPassport(strategy) {
  return new passport.Passport().use('jwt', strategy).authenticate('jwt', { session: false });
}

/** What Passport and the harness cost by themselves. */
export function noCheck() {
  return throughPassport({
    authenticate() {
      this.success({ sub: 'user-4711' });
    },
  });
}

export function passportJwtStyle({ Strategy, ExtractJwt }, options) {
  const jwtFromRequest = ExtractJwt.fromAuthHeaderAsBearerToken();
  return throughPassport(
    new Strategy({ jwtFromRequest, issuer, audience, ...options }, (payload, done) => done(null, payload)),
  );
}

/** The least that makes a bare verifier a strategy. A synchronous one stays synchronous. */
function minimalStrategy(verifyToken) {
  return throughPassport({
    authenticate(req) {
      const token = /^Bearer (\S+)$/i.exec(req.headers.authorization)?.[1];
      try {
        const result = verifyToken(token);
        if (result.then) result.then(({ payload }) => this.success(payload), this.error);
        else this.success(result);
      } catch (error) {
        this.error(error);
      }
    },
  });
}

function bareCrypto(alg, key) {
  const decode = (part) => JSON.parse(Buffer.from(part, 'base64url').toString());
  return (token) => {
    const [header, payload, signature] = token.split('.');
    const [data, given] = [Buffer.from(`${header}.${payload}`), Buffer.from(signature, 'base64url')];
    const holds =
      alg === 'HS256'
        ? timingSafeEqual(createHmac('sha256', key).update(data).digest(), given)
        : verify(alg === 'EdDSA' ? null : 'sha256', data, { key, dsaEncoding: 'ieee-p1363' }, given);
    const claims = decode(payload);
    const isCurrent = claims.exp > Date.now() / 1000;
    if (
      holds &&
      decode(header).alg === alg &&
      claims.iss === issuer &&
      claims.aud === audience &&
      isCurrent
    ) {
      return claims;
    }
    throw new Error('invalid token');
  };
}

export async function createContestants(key, jwksUri) {
  const { alg, text } = key;
  const algorithms = [alg];
  const isSecret = alg === 'HS256';
  const fastJwt = (cache) =>
    minimalStrategy(
      createVerifier({ key: text, algorithms, allowedIss: issuer, allowedAud: audience, cache }),
    );
  const joseKey = isSecret ? new TextEncoder().encode(text) : await importSPKI(text, alg);
  const keyObject = isSecret ? createSecretKey(Buffer.from(text)) : createPublicKey(text);
  const jsonwebtokenCan = alg !== 'EdDSA';
  const secretOrKeyProvider = passportJwtSecret({ jwksUri, cache: true, rateLimit: true });

  const all = {
    'passport-jwt-kit': passportJwtStyle(kit, { secretOrKey: text, algorithms }),
    'passport-jwt-kit, JWKS': !isSecret && passportJwtStyle(kit, { jwksUri, algorithms }),
    'fast-jwt, cache on': fastJwt(true),
    'fast-jwt, cache off': fastJwt(false),
    jose: minimalStrategy((token) => jwtVerify(token, joseKey, { issuer, audience, algorithms })),
    'node:crypto': minimalStrategy(bareCrypto(alg, keyObject)),
    'passport-jwt': jsonwebtokenCan && passportJwtStyle(passportJwt, { secretOrKey: text, algorithms }),
    'passport-jwt, KeyObject':
      jsonwebtokenCan && passportJwtStyle(passportJwt, { secretOrKey: keyObject, algorithms }),
    'passport-jwt + jwks-rsa':
      jsonwebtokenCan && !isSecret && passportJwtStyle(passportJwt, { secretOrKeyProvider, algorithms }),
    'express-jwt': jsonwebtokenCan && expressjwt({ secret: text, issuer, audience, algorithms }),
    'express-oauth2-jwt-bearer': auth({
      issuer,
      audience,
      tokenSigningAlg: alg,
      ...(isSecret ? { secret: text } : { jwksUri }),
    }),
    'no check': noCheck(),
  };
  return Object.fromEntries(Object.entries(all).filter(([, middleware]) => middleware));
}
