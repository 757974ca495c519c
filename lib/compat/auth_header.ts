import { parseAuthHeader } from '../extract/auth-header';

const parse = parseAuthHeader;

export = { parse };
