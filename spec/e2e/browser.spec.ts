import { createServer } from 'node:http';
import express from 'express';
import passport from 'passport';
import { ExtractJwt } from 'passport-jwt-kit';
import { chromium } from 'playwright-core';
import { WebSocketServer } from 'ws';
import { strategyWith } from '../support/authenticate';
import { listen } from '../support/http';
import { findProgram } from '../support/programs.mjs';
import { sign } from '../support/tokens';

const executablePath = findProgram('chromium');
const QUIET = [
  ...['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-sync'],
  ...['--disable-background-networking', '--disable-component-update'],
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

// The origins differ by port. They are one site, so SameSite does not hold the cookie back: only our check does.
describe.skipIf(!executablePath)('a cookie in Chromium', () => {
  const sites = {};
  let page, failures;

  beforeAll(async () => {
    const form = (req, res) => {
      res.setHeader('content-type', 'text/html');
      res.end(`<form method="post" action="${sites.own.url}/orders"><button>Order</button></form>`);
    };
    [sites.trusted, sites.other] = [await listen(form), await listen(form)];

    const jwtFromRequest = ExtractJwt.fromCookie('access_token', { trustedOrigins: [sites.trusted.url] });
    const onFailure = ({ code }) => failures.push(code);
    const auth = new passport.Passport().use(strategyWith({ jwtFromRequest, onFailure }));
    const token = await sign();
    const server = createServer(
      express()
        .get('/', form)
        .get('/login', (req, res) =>
          res.cookie('access_token', token, { httpOnly: true, sameSite: 'lax' }).end(),
        )
        .all('/orders', auth.authenticate('jwt'), (req, res) => res.send(req.user.sub)),
    );
    new WebSocketServer({
      server,
      verifyClient: ({ req }, done) =>
        auth.authenticate('jwt', (error, user) => done(Boolean(user), 403))(req, {}),
    });
    sites.own = await listen(server);

    const browser = await chromium.launch({ executablePath, args: QUIET });
    page = await browser.newPage();
    await page.goto(`${sites.own.url}/login`);
    return async () => {
      await browser.close();
      for (const site of Object.values(sites)) site.close();
    };
  });

  beforeEach(() => {
    failures = [];
  });

  const cases = [
    ['own', 200, []],
    ['trusted', 200, []],
    ['other', 403, ['cross_site_request']],
  ];

  it.each(cases)('a form post from the %s origin gives %i', async (name, status, expected) => {
    await page.goto(sites[name].url);
    const [response] = await Promise.all([page.waitForResponse('**/orders'), page.click('button')]);
    await page.waitForURL('**/orders');
    expect([response.status(), failures]).toEqual([status, expected]);
  });

  it.each(cases)('a WebSocket from the %s origin fares the same', async (name, status, expected) => {
    await page.goto(sites[name].url);
    const opened = await page.evaluate(
      (url) =>
        new Promise((resolve) => {
          Object.assign(new WebSocket(url), { onopen: () => resolve(true), onerror: () => resolve(false) });
        }),
      sites.own.url.replace('http', 'ws'),
    );
    expect([opened, failures]).toEqual([status === 200, expected]);
  });

  it('lets another origin link to a page', async () => {
    await page.goto(sites.other.url);
    await page.evaluate((url) => (globalThis.location.href = url), `${sites.own.url}/orders`);
    await page.waitForURL('**/orders');
    expect(await page.textContent('body')).toBe('ada');
  });
});
