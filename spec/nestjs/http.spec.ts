import 'reflect-metadata';
import {
  Catch,
  Controller,
  Get,
  Inject,
  Injectable,
  Req,
  UnauthorizedException,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { APP_GUARD, Reflector } from '@nestjs/core';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { AuthGuard } from '@nestjs/passport';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Claims, CurrentUser, JwtGuard, OptionalAuth, Public, Require } from 'passport-jwt-kit/nestjs';
import { call } from '../support/http';
import { brokenStore, GLOBAL_GUARD, partnerToken, startApp, tokenWith } from './apps';

@Controller()
class Orders {
  @Get('me')
  me(@CurrentUser() user, @CurrentUser('id') id, @Claims() claims, @Claims('aud') aud, @Req() req) {
    return { user, id, sub: claims.sub, aud, onRequest: req.user };
  }

  @Get('write')
  @Require({ scopes: 'write' })
  write() {}

  @Get('open')
  @Public()
  open(@CurrentUser() user, @CurrentUser('id') id, @Claims() claims, @Claims('sub') sub) {
    return { user, id, claims, sub };
  }

  @Get('feed')
  @OptionalAuth()
  feed(@CurrentUser('id') id, @Claims('sub') sub) {
    return { id, sub };
  }
}

describe.each([
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter()],
])('on %s', (_, adapter) => {
  const start = (more) =>
    startApp({ adapter: adapter(), controllers: [Orders], providers: [GLOBAL_GUARD], ...more });

  it('gives the user and the claims, and nobody on a public route', async () => {
    const { url, validated } = await start();
    const token = await tokenWith();
    const user = { id: 'ada' };
    expect((await call(`${url}/open`, { token })).body).toEqual({});
    expect((await call(`${url}/open`, { token: 'junk' })).status).toBe(200);
    expect(validated).toEqual([]);
    expect((await call(`${url}/me`, { token })).body).toEqual({
      user,
      id: 'ada',
      sub: 'ada',
      aud: 'orders-api',
      onRequest: user,
    });
    expect((await call(`${url}/feed`, { token })).body).toEqual({ id: 'ada', sub: 'ada' });
    expect((await call(`${url}/feed`)).body).toEqual({});
    expect((await call(`${url}/feed`, { token: 'junk' })).status).toBe(401);
  });

  it('refuses with the status, the code and one challenge', async () => {
    const { url } = await start();
    const token = await tokenWith();
    const refusals = [
      [{}, 401, 'token_missing', /^Bearer realm="api"$/],
      [{ token, headers: { cookie: `access_token=${token}` } }, 400, 'token_ambiguous', /invalid_request/],
      [{ token }, 403, 'insufficient_scope', /scope="write"$/],
      [{ token: await tokenWith({ aud: 'other' }) }, 401, 'audience_mismatch', /invalid_token/],
      [{ token: await tokenWith({ sub: 'stranger' }) }, 401, 'user_refused', /invalid_token/],
      [{ token: await tokenWith({ sub: 'banned' }) }, 401, 'Banned', /invalid_token/],
    ];
    for (const [request, statusCode, message, challenge] of refusals) {
      const answer = await call(`${url}/write`, request);
      expect(answer).toMatchObject({ status: statusCode, challenge: expect.stringMatching(challenge) });
      expect(answer.body).toEqual({ statusCode, message, error: expect.any(String) });
      expect(answer.challenge.match(/Bearer/g)).toHaveLength(1);
    }
    const failed = await call(`${url}/me`, { token: await tokenWith({ sub: 'unlucky' }) });
    expect(failed).toMatchObject({ status: 500, challenge: undefined });
  });

  it("does not take a database client's error for a refusal", async () => {
    const fault = Object.assign(new Error('Bad API key'), {
      code: 'PGRST301',
      status: 401,
      hint: 'Renew it',
    });
    const { url } = await start({ strategy: { isRevoked: () => Promise.reject(fault) } });
    const { status, body } = await call(`${url}/me`, { token: await tokenWith() });
    expect([status, body.message]).toEqual([500, 'Internal server error']);
  });

  it('answers 503 in an outage, and tells only the log why', async () => {
    const { url, logs } = await start({ strategy: brokenStore() });
    const { body, challenge } = await call(`${url}/me`, { token: await tokenWith() });
    expect(body).toEqual({ statusCode: 503, message: 'store_unavailable', error: 'Service Unavailable' });
    expect(challenge).toBeUndefined();
    expect(logs).toEqual([expect.stringContaining('db.internal')]);
  });
});

it("gives an exception filter the failure, but not one that sends the exception's JSON", async () => {
  let cause;
  @Catch(UnauthorizedException)
  class Filter {
    catch(exception, host) {
      cause = exception.cause;
      host.switchToHttp().getResponse().status(401).json(exception);
    }
  }
  @Controller()
  @UseFilters(Filter)
  class Filtered extends Orders {}

  const { url } = await startApp({ controllers: [Filtered], providers: [GLOBAL_GUARD] });
  const { body } = await call(`${url}/me`, { token: await tokenWith({ aud: 'other' }) });
  expect(cause).toMatchObject({ code: 'audience_mismatch', hint: expect.stringContaining('orders-api') });
  expect(JSON.stringify(body)).not.toContain('orders-api');
});

describe('several guards', () => {
  const Partner = JwtGuard.using('partner');

  @Controller()
  class Stock {
    @Get('twice')
    @UseGuards(JwtGuard, new JwtGuard())
    twice() {}

    @Get('both')
    @UseGuards(Partner)
    both() {}

    @Get('partner')
    @Public()
    @UseGuards(Partner)
    partner(@CurrentUser('id') id) {
      return id;
    }

    @Get('rule')
    @Public()
    @UseGuards(Partner)
    @Require({ scopes: 'stock' })
    rule() {}

    @Get('login')
    @Public()
    @UseGuards(AuthGuard('partner'))
    login(@CurrentUser('id') id, @Claims('sub') sub) {
      return { id, sub };
    }

    @Get('typo')
    @UseGuards(JwtGuard.using('prtner'))
    typo() {}
  }
  const start = () => startApp({ controllers: [Stock], providers: [GLOBAL_GUARD] });

  it('verify once for one strategy', async () => {
    const { url, validated } = await start();
    expect((await call(`${url}/twice`, { token: await tokenWith() })).status).toBe(200);
    expect(validated).toEqual(['ada']);
  });

  it('must all pass', async () => {
    const { url } = await start();
    const [token, headers] = [await tokenWith(), { 'x-partner': await partnerToken() }];
    expect((await call(`${url}/both`, { token })).status).toBe(401);
    expect((await call(`${url}/both`, { headers })).status).toBe(401);
    expect((await call(`${url}/both`, { token, headers })).status).toBe(200);
  });

  it('leave a public route to the guard that it names', async () => {
    const { url } = await start();
    const token = await partnerToken();
    expect((await call(`${url}/partner`)).status).toBe(401);
    expect((await call(`${url}/partner`, { token: await tokenWith() })).status).toBe(401);
    expect((await call(`${url}/partner`, { token })).body).toBe('partner acme');
    expect((await call(`${url}/rule`, { token })).status).toBe(403);
    expect((await call(`${url}/rule`, { token: await tokenWith({ scope: 'stock' }) })).status).toBe(401);
    expect((await call(`${url}/rule`, { token: await partnerToken({ scope: 'stock' }) })).status).toBe(200);
    expect((await call(`${url}/login`, { token })).body).toEqual({ id: 'partner acme', sub: 'acme' });
  });

  it('answer 500 for a strategy that does not exist', async () => {
    const { url, logs } = await start();
    const { body } = await call(`${url}/typo`, { token: await tokenWith() });
    expect(body).toEqual({ statusCode: 500, message: 'Internal Server Error' });
    expect(logs.join()).toContain('No strategy is named "prtner"');
  });
});

describe('a subclass', () => {
  @Injectable()
  class KeyOrJwtGuard extends JwtGuard {
    constructor(@Inject(Reflector) reflector) {
      super();
      this.isInjected = reflector instanceof Reflector;
    }

    async canActivate(context) {
      const { headers } = context.switchToHttp().getRequest();
      return this.isInjected && (headers['x-key'] === 'key' || (await super.canActivate(context)));
    }
  }

  it('may let requests in by itself, but not past a rule', async () => {
    const providers = [{ provide: APP_GUARD, useClass: KeyOrJwtGuard.using('partner') }];
    const { url } = await startApp({ controllers: [Orders], providers });
    const headers = { 'x-key': 'key' };
    expect((await call(`${url}/feed`, { headers, token: 'junk' })).status).toBe(200);
    expect((await call(`${url}/write`, { headers })).status).toBe(500);
    expect((await call(`${url}/write`, { token: await partnerToken({ scope: 'write' }) })).status).toBe(200);
  });

  it("cannot be made with the stock guard's hooks or arguments, which would check nothing", () => {
    class Handling extends JwtGuard {
      handleRequest() {}
    }
    class WithOptions extends JwtGuard {
      getAuthenticateOptions() {}
    }
    expect(() => new Handling()).toThrow(/handleRequest/);
    expect(() => new WithOptions()).toThrow(TypeError);
    expect(() => new JwtGuard({ scopes: 'write' })).toThrow(/no arguments/);
    expect(() => JwtGuard.using(undefined)).toThrow(TypeError);
  });
});

it.each(['rpc', 'telegraf', 'graphql', 'ws'])(
  'refuses a %s context that it cannot read, unless it is public',
  async (type) => {
    const { validated } = await startApp({});
    const message = { headers: { authorization: `Bearer ${await tokenWith()}` } };
    const ask = (handler) => {
      const context = new ExecutionContextHost([message, {}], Orders, handler);
      context.setType(type);
      return new JwtGuard().canActivate(context);
    };
    await expect(ask(Orders.prototype.me)).rejects.toThrow('Internal Server Error');
    await expect(ask(Orders.prototype.feed)).rejects.toThrow('Internal Server Error');
    await expect(ask(Orders.prototype.open)).resolves.toBe(true);
    expect(validated).toEqual([]);
  },
);
