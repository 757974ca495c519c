// Log in, refresh and log out, by bearer header or by HttpOnly cookie.
import express from 'express';
import passport from 'passport';
import { ExtractJwt, JwtStrategy, TokenIssuer } from 'passport-jwt-kit';

const COOKIE = { httpOnly: true, sameSite: 'lax', secure: process.env.NODE_ENV === 'production' };
const ACCESS_COOKIE = { ...COOKIE, path: '/' };
const REFRESH_COOKIE = { ...COOKIE, path: '/browser' };

export function createApi({ key, store, users }) {
  const tokens = new TokenIssuer({
    key,
    store,
    issuer: 'https://api.example.com',
    audience: 'example-api',
    // A changed role takes effect at the next refresh, and a deleted user is refused.
    onRefresh: (sub) => users.find(sub) && { roles: users.find(sub).roles },
  });
  const jwtFromRequest = ExtractJwt.fromExtractors([
    ExtractJwt.fromAuthHeaderAsBearerToken(),
    ExtractJwt.fromCookie('access_token'),
  ]);
  passport.use(new JwtStrategy({ jwtFromRequest, ...tokens.verifyOptions }, ({ sub }) => users.find(sub)));

  async function logIn({ body }) {
    const user = users.checkPassword(body?.username, body?.password);
    if (!user) throw Object.assign(new Error('wrong username or password'), { status: 401 });
    return tokens.issue(user.id, { roles: user.roles });
  }

  const app = express().use(express.json());
  const adminOnly = { require: { claims: { roles: 'admin' } } };
  app.get('/me', passport.authenticate('jwt'), (req, res) => res.json(req.user));
  app.get('/admin', passport.authenticate('jwt', adminOnly), (req, res) => res.json({ admin: req.user.id }));

  // Apps and scripts hold their tokens themselves.
  app.post('/login', async (req, res) => res.set('Cache-Control', 'no-store').json(await logIn(req)));
  app.post('/refresh', async (req, res) => {
    res.set('Cache-Control', 'no-store').json(await tokens.refresh(req.body?.refresh_token));
  });
  app.post('/logout', async (req, res) => {
    await tokens.logout(req.body?.refresh_token);
    res.sendStatus(204);
  });
  app.post('/logout-everywhere', passport.authenticate('jwt'), async (req, res) => {
    await tokens.logoutEverywhere(req.user.id);
    res.sendStatus(204);
  });

  // A browser's scripts never see theirs. fromCookie gives null for a request that another site started.
  const readRefreshCookie = ExtractJwt.fromCookie('refresh_token');
  app.post('/browser/login', async (req, res) => sendCookies(res, await logIn(req)));
  app.post('/browser/refresh', async (req, res) => {
    sendCookies(res, await tokens.refresh(readRefreshCookie(req)));
  });
  app.post('/browser/logout', async (req, res) => {
    await tokens.logout(readRefreshCookie(req));
    res.clearCookie('access_token', ACCESS_COOKIE).clearCookie('refresh_token', REFRESH_COOKIE);
    res.sendStatus(204);
  });

  app.use((error, req, res, next) => {
    if (!error.status) return next(error);
    res.status(error.status).json({ error: error.code ?? 'request_refused' });
  });
  return { app, tokens };
}

function sendCookies(res, { access_token, refresh_token }) {
  res.cookie('access_token', access_token, ACCESS_COOKIE);
  res.cookie('refresh_token', refresh_token, REFRESH_COOKIE);
  res.set('Cache-Control', 'no-store').sendStatus(204);
}
