// The same Express route three times, each behind another strategy.
import express from 'express';
import passportJwt from 'passport-jwt';
import kit from 'passport-jwt-kit';
import { noCheck, passportJwtStyle } from './contestants.mjs';
import { listen } from './fixtures.mjs';

const options = { secretOrKey: process.env.PUBLIC_KEY, algorithms: ['RS256'] };
const guards = {
  'no check': noCheck(),
  'passport-jwt-kit': passportJwtStyle(kit, options),
  'passport-jwt': passportJwtStyle(passportJwt, options),
};

const ports = {};
for (const [name, guard] of Object.entries(guards)) {
  const server = await listen(express().get('/me', guard, (req, res) => res.json({ sub: req.user.sub })));
  ports[name] = server.address().port;
}
process.send(ports);
process.on('disconnect', () => process.exit());
