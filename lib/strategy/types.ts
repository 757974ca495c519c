// The names that @types/passport-jwt exports are kept, so that code written against it compiles.
import type { DpopOptions } from '../binding/dpop';
import type { MtlsOptions } from '../binding/mtls';
import type { Failure } from '../errors';
import type { VersionOneOptions } from '../extract/extract-jwt';
import type { Extractor } from '../extract/types';
import type { Untyped } from '../values';
import type { BaseVerifierOptions, KeySourceOptions, ProvidedKey, StaticKey } from '../verify/types';

interface RequestOptions<Request> {
  /** The challenge's `realm`. Default `'api'`. */
  realm?: string | undefined;
  /** The URL of this API's RFC 9728 document, to which challenges then point. */
  resourceMetadata?: string | URL | undefined;
  /** Sees every refusal and every 503, for logs and metrics. It cannot change the answer. */
  onFailure?: ((error: Failure, request: Request) => unknown) | undefined;
  dpop?: DpopOptions | undefined;
  mtls?: MtlsOptions<Request> | undefined;
}

export interface BaseStrategyOptions<Payload = Untyped, Request = Untyped>
  extends BaseVerifierOptions<Payload, Request>, RequestOptions<Request> {
  jwtFromRequest: Extractor<Request>;
}

export interface WithSecretOrKey extends BaseStrategyOptions, StaticKey {}

export interface WithSecretOrKeyProvider extends BaseStrategyOptions, ProvidedKey {}

export type StrategyOptionsWithSecret<Payload = Untyped, Request = Untyped> = BaseStrategyOptions<
  Payload,
  Request
> &
  KeySourceOptions<Payload, Request>;

export type StrategyOptionsWithRequest<Payload = Untyped, Request = Untyped> = StrategyOptionsWithSecret<
  Payload,
  Request
> & { passReqToCallback: true };

export type StrategyOptionsWithoutRequest<Payload = Untyped, Request = Untyped> = StrategyOptionsWithSecret<
  Payload,
  Request
> & { passReqToCallback?: false };

export type StrategyOptions<Payload = Untyped, Request = Untyped> =
  StrategyOptionsWithRequest<Payload, Request> | StrategyOptionsWithoutRequest<Payload, Request>;

type DynamicOptions<Payload, Request> = Partial<BaseStrategyOptions<Payload, Request>> &
  KeySourceOptions<Payload, Request> &
  VersionOneOptions & { passReqToCallback?: boolean };

/** Called for each request. With no parameter, it returns the options or a promise of them. */
export type OptionsFunction<Payload = Untyped, Request = Untyped> = (
  done: (error: Untyped, options?: DynamicOptions<Payload, Request>) => void,
) => unknown;

export interface VerifiedCallback {
  (error: Untyped, user?: unknown, info?: Untyped): void;
}

/** Calls `done`, or, if it does not declare `done`, returns the user or a promise of one. */
export type VerifyCallback<Payload = Untyped> = (payload: Payload, done: VerifiedCallback) => void;

export type VerifyCallbackWithRequest<Request = Untyped, Payload = Untyped> = (
  req: Request,
  payload: Payload,
  done: VerifiedCallback,
) => void;
