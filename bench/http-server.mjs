// One Express route, behind the strategy that the argument names.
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

const app = express().get('/me', guards[process.argv[2]], (req, res) => res.json({ sub: req.user.sub }));
process.send((await listen(app)).address().port);
process.on('disconnect', () => process.exit());
