import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import * as oauth from 'oauth4webapi';
import Provider from 'oidc-provider';
import passport from 'passport';
import { strategyWith } from '../support/authenticate';
import { call, serve } from '../support/http';
import { AUDIENCE, createKey, SECRET } from '../support/tokens';

const client = { client_id: 'orders-client' };
const ON_LOOPBACK = { [oauth.allowInsecureRequests]: true };

const signingKey = (kid) => ({ ...createKey('RS256').privateKey.export({ format: 'jwk' }), kid });

function createProvider(issuer, keys) {
  const resourceServer = { scope: 'orders:read', audience: AUDIENCE, accessTokenFormat: 'jwt' };
  const grant = { grant_types: ['client_credentials'], response_types: [], redirect_uris: [] };
  return new Provider(issuer, {
    jwks: { keys },
    clients: [{ ...client, client_secret: SECRET, ...grant }],
    ttl: { ClientCredentials: 600, IdToken: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        defaultResource: () => 'urn:orders',
        getResourceServerInfo: () => resourceServer,
      },
    },
  });
}

/** An authorization server whose keys a test can change, and which it can take down. */
async function startIssuer() {
  const state = { isDown: false };
  state.url = await serve((req, res) => (state.isDown ? req.destroy() : state.provider.callback()(req, res)));
  state.useKeys = (...keys) => (state.provider = createProvider(state.url, keys));
  state.useKeys((state.firstKey = signingKey('first')));

  const home = new URL(state.url);
  const server = await oauth.processDiscoveryResponse(home, await oauth.discoveryRequest(home, ON_LOOPBACK));
  state.getToken = async (options = {}) => {
    const login = [server, client, oauth.ClientSecretBasic(SECRET), { scope: 'orders:read' }];
    const response = await oauth.clientCredentialsGrantRequest(...login, { ...ON_LOOPBACK, ...options });
    return (await oauth.processClientCredentialsResponse(server, client, response)).access_token;
  };
  return state;
}

async function startApi({ url: issuer }, optionsFor = () => ({})) {
  const app = express().set('env', 'test');
  const url = await serve(app);
  const codes = [];
  const onFailure = ({ code }) => codes.push(code);
  const options = {
    issuer,
    audience: AUDIENCE,
    discovery: true,
    typ: 'at+jwt',
    onFailure,
    ...optionsFor(url),
  };
  const guard = new passport.Passport()
    .use(strategyWith(options))
    .authenticate('jwt', { require: { scopes: 'orders:read' } });
  app.use(
    '/v1',
    express.Router().get('/orders', guard, (req, res) => res.json({ client: req.user.client_id })),
  );

  const orders = `${url}/v1/orders`;
  const ask = async (token) => {
    const { status } = await call(orders, { token });
    return status === 200 ? 200 : `${status} ${codes.at(-1)}`;
  };
  return { orders, codes, ask };
}

beforeEach(() => {
  // It remarks on its in-memory adapter and on the version of Node.
  for (const level of ['warn', 'info']) vi.spyOn(console, level).mockImplementation(() => {});
});

it('accepts an access token by discovery, and refuses the ID token', async () => {
  const issuer = await startIssuer();
  const { IdToken, Client } = issuer.provider;
  const idToken = new IdToken({ sub: 'ada' }, { client: await Client.find(client.client_id) });
  const token = await Object.assign(idToken, { scope: 'openid' }).issue({ use: 'idtoken' });

  const api = await startApi(issuer);
  expect(await api.ask(await issuer.getToken())).toBe(200);
  expect(await api.ask(token)).toBe('401 audience_mismatch');
  // Where the client's id is also the API's audience, only typ tells the two apart.
  const sameName = await startApi(issuer, () => ({ audience: client.client_id }));
  expect(await sameName.ask(token)).toBe('401 claim_invalid');
});

it('follows a key rotation, and drops the retired key', async () => {
  const issuer = await startIssuer();
  const api = await startApi(issuer, () => ({ jwks: { cooldown: 0, maxAge: 0.2 } }));
  const old = await issuer.getToken();
  expect(await api.ask(old)).toBe(200);

  const secondKey = signingKey('second');
  issuer.useKeys(secondKey, issuer.firstKey);
  const fresh = await issuer.getToken();
  await vi.waitFor(async () => expect(await api.ask(fresh)).toBe(200), 10_000);
  expect(await api.ask(old)).toBe(200);

  issuer.useKeys(secondKey);
  await vi.waitFor(async () => expect(await api.ask(old)).toBe('401 key_not_found'), 10_000);
  expect(await api.ask(fresh)).toBe(200);
});

it('serves through an outage if it has keys, and answers 503 until it ends if not', async () => {
  const issuer = await startIssuer();
  const options = () => ({ jwks: { cooldown: 0.1, maxAge: 0 } });
  const [warm, cold] = [await startApi(issuer, options), await startApi(issuer, options)];
  const token = await issuer.getToken();
  expect(await warm.ask(token)).toBe(200);

  issuer.isDown = true;
  for (let round = 0; round < 5; round++) {
    expect([await warm.ask(token), await cold.ask(token)]).toEqual([200, '503 keys_unavailable']);
    await sleep(20);
  }
  issuer.isDown = false;
  await vi.waitFor(async () => expect(await cold.ask(token)).toBe(200), 10_000);
});

it('serves a DPoP client through the nonce retry, and not a thief of its token', async () => {
  const issuer = await startIssuer();
  const api = await startApi(issuer, (origin) => ({ dpop: { origin, nonceSecret: SECRET } }));
  const handleFor = async () => ({ DPoP: oauth.DPoP(client, await oauth.generateKeyPair('ES256')) });
  const owner = await handleFor();
  const token = await issuer.getToken(owner);
  const request = (handle) =>
    oauth.protectedResourceRequest(token, 'GET', new URL(`${api.orders}?page=2`), undefined, undefined, {
      ...ON_LOOPBACK,
      ...handle,
    });

  await expect(request(owner)).rejects.toSatisfy(oauth.isDPoPNonceError);
  expect(await (await request(owner)).json()).toEqual({ client: client.client_id });

  await expect(request(await handleFor())).rejects.toMatchObject({ status: 401 });
  expect(api.codes).toEqual(['nonce_required', 'binding_mismatch']);
  expect(await api.ask(token)).toBe('401 binding_mismatch');
  expect(await (await startApi(issuer)).ask(token)).toBe('401 binding_mismatch');
});
