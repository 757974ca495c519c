import { JsonWebTokenError, NotBeforeError, TokenExpiredError } from 'jsonwebtoken';
import { ExtractJwt } from './extract/extract-jwt';
import { Revocations } from './lifecycle/revocations';
import { TokenIssuer } from './lifecycle/token-issuer';
import { MemcachedStore } from './stores/memcached-store';
import { MemoryStore } from './stores/memory-store';
import { RedisStore } from './stores/redis-store';
import { JwtStrategy } from './strategy/jwt-strategy';
import { protectedResourceMetadata } from './strategy/resource-metadata';
import { getVerifiedToken } from './strategy/verified-token';
import type { Untyped } from './values';
import { createVerifier } from './verify/create-verifier';

/** passport-jwt's name for `JwtStrategy`. */
export const Strategy = JwtStrategy;
export type Strategy<Payload = Untyped, Request = Untyped> = JwtStrategy<Payload, Request>;

export {
  JwtStrategy,
  ExtractJwt,
  createVerifier,
  getVerifiedToken,
  protectedResourceMetadata,
  Revocations,
  TokenIssuer,
  MemoryStore,
  RedisStore,
  MemcachedStore,
  JsonWebTokenError,
  TokenExpiredError,
  NotBeforeError,
};

// What `import passportJwt from` gives once TypeScript or Babel has compiled it to `require`.
export default {
  JwtStrategy,
  Strategy,
  ExtractJwt,
  createVerifier,
  getVerifiedToken,
  protectedResourceMetadata,
  Revocations,
  TokenIssuer,
  MemoryStore,
  RedisStore,
  MemcachedStore,
  JsonWebTokenError,
  TokenExpiredError,
  NotBeforeError,
};

export type { DpopOptions } from './binding/dpop';
export type { MtlsOptions } from './binding/mtls';
export type { Failure, FailureCode } from './errors';
export type { CookieOptions } from './extract/from-cookie';
export type { Extractor, JwtFromRequestFunction } from './extract/types';
export type { KeyInput } from './keys/import-keys';
export type { JwksOptions } from './keys/remote-settings';
export type { RevocationsOptions } from './lifecycle/revocations';
export type { TokenIssuerOptions, TokenResponse } from './lifecycle/token-issuer';
export type { StoreOptions } from './stores/client-options';
export type { Store } from './stores/store';
export type { JwtStrategyConstructor } from './strategy/jwt-strategy';
export type { ResourceMetadata, ResourceMetadataOptions } from './strategy/resource-metadata';
export type { RouteOptions, RouteRequirements } from './strategy/route-rules';
export type {
  BaseStrategyOptions,
  OptionsFunction,
  StrategyOptions,
  StrategyOptionsWithoutRequest,
  StrategyOptionsWithRequest,
  StrategyOptionsWithSecret,
  VerifiedCallback,
  VerifyCallback,
  VerifyCallbackWithRequest,
  WithSecretOrKey,
  WithSecretOrKeyProvider,
} from './strategy/types';
export type { Verifier } from './verify/create-verifier';
export type {
  IssuerOptions,
  JsonWebTokenOptions,
  Matcher,
  SecretOrKeyProvider,
  TokenHeader,
  VerifiedToken,
  VerifierOptions,
} from './verify/types';
