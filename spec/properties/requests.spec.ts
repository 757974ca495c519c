import assert from 'node:assert/strict';
import fc from 'fast-check';
import { ExtractJwt } from 'passport-jwt-kit';
import { strategyWith } from '../support/authenticate';
import { forge } from '../support/tokens';
import { assertAccepted, guard, lasting, property } from './harness';
import { attempt, damaged, jumble, notText, pick, weighted } from './inputs';

// Inputs hold a mark in the token's place, so that edits fall on the syntax around it.
const MARK = '§';
const TOKEN = forge({ alg: 'HS256' }, lasting());
const withToken = (texts) => weighted([30, texts.map((text) => text.replaceAll(MARK, TOKEN))], [1, notText]);

describe('any Authorization header', () => {
  const send = guard(strategyWith());
  const words = ['Bearer', 'bearer ', 'Basic ', 'DPoP ', 'null', MARK];
  const usual = pick('Bearer §', ' bEARER \t§ more', 'Bearer Bearer §', '"Bearer §"', 'JWT §', 'Bearer', '§');

  property(
    'lets a request in just when its first two words are Bearer and the token',
    {
      inputs: withToken(fc.oneof(damaged(usual, words), jumble(words))),
      runs: 2000,
      reaches: [
        'ok:',
        'no Authorization',
        'but no token',
        'bare token',
        'in quotes',
        'another scheme',
        'twice',
      ],
    },
    async (authorization) => {
      const outcome = await send({ headers: { authorization } });
      const [scheme, value] = typeof authorization === 'string' ? authorization.trim().split(/\s+/) : [];
      assertAccepted(outcome, scheme?.toLowerCase() === 'bearer' && value === TOKEN);
      return outcome;
    },
  );
});

describe('any Cookie header', () => {
  const send = guard(strategyWith({ jwtFromRequest: ExtractJwt.fromCookie('jwt') }));
  const words = ['jwt=', '; ', '%22', '__proto__=', 'j:{"__proto__":{"polluted":1}}', MARK];
  const usual = pick(
    'jwt=§',
    'a=b; jwt="§"; c',
    'jwt=old; jwt=§',
    'xjwt=§',
    'a=jwt=§',
    'jwt=s:§',
    'jwt=%22§%22',
  );

  function firstCookie(header) {
    const value = header
      .split(';')
      .map((pair) => /^[ \t]*jwt[ \t]*=[ \t]*(.*?)[ \t]*$/s.exec(pair)?.[1])
      .find((found) => found !== undefined);
    return value && attempt(() => decodeURIComponent(value));
  }

  property(
    'lets a request in just when the first cookie of that name is the token',
    {
      inputs: withToken(fc.oneof(damaged(usual, words), jumble(words))),
      runs: 2000,
      reaches: ['ok:', 'token_missing', 'signed cookie', 'in quotes', 'opaque', 'signature_invalid'],
    },
    async (cookie) => {
      const outcome = await send({ headers: { cookie } });
      assertAccepted(
        outcome,
        typeof cookie === 'string' && [TOKEN, `"${TOKEN}"`].includes(firstCookie(cookie)),
      );
      return outcome;
    },
  );
});

describe('any Origin header', () => {
  const [host, trusted] = ['api.example.com', 'https://app.example.com'];
  const jwtFromRequest = ExtractJwt.fromCookie('jwt', { trustedOrigins: [trusted] });
  const send = guard(strategyWith({ jwtFromRequest }));
  const words = ['https://', host, 'other.example', '@', ':443', ':8443', 'xn--', '[::'];
  const usual = pick(
    ...[trusted, `${trusted}.other.example`, 'http://app.example.com', 'null', `https://${host}`],
    ...[`https://${host}:8443`, `https://${host}@other.example`, `https://other.example/${host}`],
  );

  property(
    'lets a POST use the cookie only from our own or a trusted origin',
    {
      inputs: fc.tuple(
        weighted([6, damaged(usual, words)], [2, jumble(words)], [1, notText]),
        weighted([3, pick(undefined)], [1, damaged(pick('same-origin', 'same-site', 'cross-site', 'none'))]),
      ),
      runs: 2000,
      reaches: ['ok:', 'cross_site_request'],
    },
    async ([origin, site]) => {
      const headers = { host, origin, 'sec-fetch-site': site, cookie: `jwt=${TOKEN}` };
      const outcome = await send({ method: 'POST', headers });
      const isOwn =
        site === undefined
          ? origin === undefined || attempt(() => new URL(origin).host) === host
          : ['same-origin', 'none'].includes(site);
      assert.equal(outcome.code, isOwn || origin === trusted ? 'ok' : 'cross_site_request');
      return outcome;
    },
  );
});

describe('any URL', () => {
  const send = guard(strategyWith({ jwtFromRequest: ExtractJwt.fromUrlQueryParameter('jwt') }));
  const words = ['?', '&', 'jwt=', '%6Awt=', 'jwt[]=', '__proto__[polluted]=1', '__proto__=', MARK];
  const usual = pick('/?jwt=§', '/a?b=c&jwt=§#d', '/?jwt=§&jwt=§', '/#?jwt=§', '/jwt=§', '//[?%6awt=§');

  property(
    'lets a request in just when its query has the token once',
    {
      inputs: withToken(fc.oneof(damaged(usual, words), jumble(words))),
      runs: 2000,
      reaches: ['ok:', 'token_missing', 'more than once', 'base64url', 'signature_invalid'],
    },
    async (url) => {
      const outcome = await send({ url, headers: {} });
      const [target] = typeof url === 'string' ? url.split('#') : [''];
      const values = new URLSearchParams(
        target.includes('?') ? target.slice(target.indexOf('?')) : '',
      ).getAll('jwt');
      assertAccepted(outcome, values.length === 1 && values[0] === TOKEN);
      return outcome;
    },
  );
});
