import { isRecord } from './values';

/** The parts of a request that we read. Sockets and test doubles may lack any of them. */
export interface RequestLike {
  headers?: Record<string, unknown>;
  method?: unknown;
  url?: unknown;
  [name: string]: unknown;
}

/** One object per HTTP request, whichever wrapper is at hand: Fastify's has `raw`, Koa's have `req`. */
export function identityOf(request: RequestLike): object {
  const inner = request.raw ?? request.req;
  return isRecord(inner) && inner.headers ? inner : request;
}
