import { identityOf, type RequestLike } from '../request';
import type { Untyped } from '../values';
import type { VerifiedToken } from '../verify/types';

// A WeakMap would cost a fifth of a cached request. The function keeps the token out of a logged request.
const VERIFIED = Symbol('verified token');

type Holder = { [VERIFIED]?: () => VerifiedToken<unknown> };

export function setVerifiedToken(request: RequestLike, verified: VerifiedToken<unknown>): void {
  (identityOf(request) as Holder)[VERIFIED] = () => verified;
}

/**
 * The token that authenticated this request, or undefined if none has. Also takes Koa's `ctx`.
 *
 * @example
 * app.get('/me', passport.authenticate('jwt'), (req, res) => res.json(getVerifiedToken(req)?.payload));
 */
export function getVerifiedToken<Payload = Untyped>(request: object): VerifiedToken<Payload> | undefined {
  return (identityOf(request as RequestLike) as Holder)[VERIFIED]?.() as VerifiedToken<Payload> | undefined;
}
