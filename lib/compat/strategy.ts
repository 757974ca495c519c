import { JwtStrategy } from '../strategy/jwt-strategy';

export = JwtStrategy;
