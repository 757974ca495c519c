import { expectGuarded, postTo, runFramework, tokens } from '../support/frameworks';
import { call, serve } from '../support/http';

it('guards Fastify routes', async () => {
  const { app } = await runFramework('Fastify');
  const url = await app.listen({ port: 0, host: '127.0.0.1' });
  onTestFinished(() => app.close());

  await expectGuarded(postTo(`${url}/orders`));
  expect((await call(`${url}/me`, { token: tokens.reader })).body).toEqual({ id: 'ada' });
  expect((await call(`${url}/me`, { token: tokens.expired })).body).toEqual({ error: 'token_expired' });
});

it('guards a Koa app', async () => {
  const { app } = await runFramework('Koa');
  app.silent = true;
  const url = await serve(app.callback());

  await expectGuarded(postTo(url));
  expect((await call(url, { token: tokens.writer })).body).toEqual({
    user: { id: 'ada' },
    scope: 'orders:read orders:write',
  });
});
