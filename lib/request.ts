import { isRecord } from './values';

/** The parts of a request that we read. Sockets and test doubles may lack any of them. */
export interface RequestLike {
  headers?: Record<string, unknown>;
  method?: unknown;
  url?: unknown;
  [name: string]: unknown;
}

/**
 * One object per HTTP request, whichever wrapper is at hand: Fastify's has `raw`, Koa's have `req`. Its `rawHeaders`
 * list stands for it where it has one, since Express's prototype swap makes it slow to add to the request itself.
 */
export function identityOf(request: RequestLike): object {
  if (Array.isArray(request.rawHeaders)) return request.rawHeaders as object;
  const inner = request.raw ?? request.req;
  if (!isRecord(inner) || !inner.headers) return request;
  return Array.isArray(inner.rawHeaders) ? inner.rawHeaders : inner;
}
