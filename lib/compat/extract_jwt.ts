import { ExtractJwt } from '../extract/extract-jwt';

export = ExtractJwt;
