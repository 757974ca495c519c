import { parseAuthHeader } from '../extract/auth-header';

export const parse = parseAuthHeader;

export default { parse };
