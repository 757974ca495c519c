// One process of a DPoP-protected API whose proofs are remembered in Redis.
import express from 'express';
import { Redis } from 'ioredis';
import passport from 'passport';
import { ExtractJwt, JwtStrategy, RedisStore } from 'passport-jwt-kit';

const { REDIS_URL, JWT_SECRET, NONCE_SECRET } = process.env;
const store = new RedisStore(new Redis(REDIS_URL), { timeout: 10 });
const options = {
  jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(),
  secretOrKey: JWT_SECRET,
  dpop: { origin: 'https://api.example.com', store, nonceSecret: NONCE_SECRET },
};
passport.use(new JwtStrategy(options, (payload) => payload));

const server = express()
  .get('/orders', passport.authenticate('jwt'), (req, res) => res.json([]))
  .listen(0, '127.0.0.1', () => console.log(`Listening on http://127.0.0.1:${server.address().port}`));
