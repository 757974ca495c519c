import { setTimeout as sleep } from 'node:timers/promises';
import { expectGuarded, postTo, runFramework, tokens } from '../support/frameworks';
import { call, serve } from '../support/http';
import { createDpopClient } from '../support/proofs';
import { claims, SECRET, sign } from '../support/tokens';

async function startFastify(options, extend = () => {}) {
  const sample = await runFramework('Fastify', { options });
  extend(sample);
  onTestFinished(() => sample.app.close());
  return sample.app.listen({ port: 0, host: '127.0.0.1' });
}

async function startKoa(options) {
  const { app } = await runFramework('Koa', { options });
  app.silent = true;
  return serve(app.callback());
}

it('guards Fastify routes', async () => {
  const url = await startFastify();
  await expectGuarded(postTo(`${url}/orders`));
  expect((await call(`${url}/me`, { token: tokens.reader })).body).toEqual({ id: 'ada' });
  expect((await call(`${url}/me`, { token: tokens.expired })).body).toEqual({ error: 'token_expired' });
});

it('runs no Fastify handler after a refusal, though an onSend hook delays it', async () => {
  const handler = vi.fn(async () => 'done');
  const url = await startFastify({}, ({ app, guard }) => {
    const preValidation = guard({ require: { scopes: 'orders:write' } });
    app.post('/slow', { preValidation, onSend: () => sleep(20) }, handler);
  });
  await expectGuarded(postTo(`${url}/slow`));
  expect(handler).toHaveBeenCalledOnce();
});

it('guards a Koa app', async () => {
  const url = await startKoa();
  await expectGuarded(postTo(url));
  expect((await call(url, { token: tokens.writer })).body).toEqual({
    user: { id: 'ada' },
    scope: 'orders:read orders:write',
  });
});

it.each([
  ['Fastify', (options) => startFastify(options, ({ app, guard }) => app.addHook('onRequest', guard()))],
  ['Koa', startKoa],
])('takes a DPoP proof once under %s, after the nonce retry', async (name, start) => {
  const origin = 'https://api.example.com';
  const url = await start({ dpop: { origin, nonceSecret: SECRET } });
  const client = await createDpopClient();
  const token = await sign(claims({ scope: 'orders:write', cnf: client.cnf }));
  const prove = (nonce) => client.prove(token, `${origin}/orders`, { htm: 'POST', nonce });
  const send = (dpop) =>
    call(`${url}/orders`, { method: 'POST', headers: { authorization: `DPoP ${token}`, dpop } });

  const proof = await prove((await send(await prove())).headers['dpop-nonce']);
  expect((await send(proof)).status).toBe(200);
  expect((await send(proof)).challenge).toContain('invalid_dpop_proof');
});
