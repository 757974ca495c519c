import { logFailure, type Failure } from '../support/errors';
import { misuse, readDuration, readFlag, readGroup, readText, type Duration } from '../support/options';
import { isStoreDown, Records } from '../stores/records';
import type { Store } from '../stores/store';
import { isAbsent, isRecord, isThenable, nowInSeconds, quote, type Awaitable } from '../support/values';
import { createWarn } from '../support/warnings';
import { claimsOf } from '../verify/decode-token';
import { findClaim } from '../verify/matchers';
import type { VerifiedToken } from '../verify/types';
import {
  cutOffKey,
  keptUntil,
  CLOCK_TOLERANCE,
  revocationKeys,
  showsRevoked,
  tokenKey,
  type CutOff,
  type RevokedToken,
} from './revocation-records';
import { createStoreCheck } from './store-check';
import { readSubject, subjectOf, warnIfInexact } from './subject';

/** Failures further apart than this are two outages. A good read ends none, since one node of several may be down. */
const OUTAGE_GAP_MS = 60_000;

export interface RevocationsOptions {
  /** Default: a new `MemoryStore`. */
  store?: Store;
  /** How long past its `exp` a token's revocation is kept. At least the strategy's own. Default 5 minutes. */
  clockTolerance?: Duration;
  /** Lets tokens in, revoked ones too, while the store is down, but not while it turns us away. Writes still fail. */
  failOpen?: boolean;
  /** The claim that names the user for `revokeSubject`, such as `'id'` or `'user.id'`. Tokens without it go by `sub`. */
  subjectClaim?: string;
}

/**
 * A deny list for tokens from any issuer.
 *
 * @example
 * const revocations = new Revocations({ store });
 * new JwtStrategy({ ...options, isRevoked: revocations.isRevoked }, verify);
 * await revocations.revoke(getVerifiedToken(req));
 */
export class Revocations {
  private readonly records: Records;
  private readonly clockTolerance: number;
  private readonly failOpen: boolean;
  private readonly subjectClaim: string;
  private readonly warnOfSubject = createWarn();
  /** Until a read works. A client that was turned away reconnects, and meanwhile its calls time out as in an outage. */
  private isTurnedAway = false;
  private failedOpenAt = -Infinity;

  constructor(options: RevocationsOptions = {}) {
    const given = readGroup(options, 'Revocations', ['store', 'clockTolerance', 'failOpen', 'subjectClaim']);
    this.records = new Records(given.store, 'store');
    this.clockTolerance = readDuration(given.clockTolerance ?? CLOCK_TOLERANCE, 'clockTolerance');
    this.failOpen = readFlag(given.failOpen, 'failOpen');
    this.subjectClaim = readText(given.subjectClaim ?? 'sub', 'subjectClaim');
  }

  /** For the `isRevoked` option. One read of the store. */
  readonly isRevoked: (request: unknown, verified: VerifiedToken<unknown>) => Promise<boolean> =
    createStoreCheck(
      (verified) => revocationKeys(verified, this.findSubject(verified)),
      (keys, verified) => this.judge(keys, verified),
    );

  /** Ends one token. Takes what `getVerifiedToken` or `verify` gave. */
  async revoke(verified: VerifiedToken<unknown> | undefined): Promise<void> {
    if (!isRecord(verified) || typeof verified.token !== 'string' || isAbsent(verified.payload)) {
      throw misuse("revoke()'s argument", 'the result of getVerifiedToken() or verify()');
    }
    const until = keptUntil(verified, this.clockTolerance);
    await this.records.update<RevokedToken>(tokenKey(verified), (current) =>
      current && (current.until ?? Infinity) >= until
        ? undefined
        : { record: { until: until === Infinity ? null : until }, until, urgent: true },
    );
  }

  /** Ends every token that a user has so far, from one issuer or from all. */
  async revokeSubject(sub: string | number, options: { issuer?: string } = {}): Promise<void> {
    const { issuer } = readGroup(options, 'revokeSubject()', ['issuer']);
    const key = cutOffKey(
      readSubject(sub, this.warnOfSubject),
      issuer === undefined ? null : readText(issuer, 'issuer'),
    );
    const cutOff = nowInSeconds();
    // Kept for ever, since we cannot know how long the user's tokens last.
    await this.records.update<CutOff>(key, (current) =>
      current && current.cutOff >= cutOff ? undefined : { record: { cutOff }, until: Infinity, urgent: true },
    );
  }

  private findSubject({ payload }: VerifiedToken<unknown>): string | undefined {
    const claims = claimsOf(payload);
    const value = findClaim(claims, this.subjectClaim) ?? claims.sub;
    // The verifier warns of `sub` itself.
    if (value !== claims.sub) warnIfInexact(value, this.warnOfSubject);
    const subject = subjectOf(value);
    if (!subject) {
      this.warnOfSubject(
        `revokeSubject cannot end a token that has no string or number in ${quote(this.subjectClaim)}. ` +
          "Set Revocations' subjectClaim to the claim that names the user.",
      );
    }
    return subject;
  }

  private judge(keys: string[], verified: VerifiedToken<unknown>): Awaitable<boolean> {
    if (keptUntil(verified, this.clockTolerance) <= Date.now() / 1000) return true;
    const { iat } = claimsOf(verified.payload);
    const found = this.records.readNow(keys);
    if (!isThenable(found)) return showsRevoked(found, iat);
    return found.then(
      (records) => {
        this.isTurnedAway = false;
        return showsRevoked(records, iat);
      },
      (failure: Failure) => this.judgeUnread(failure),
    );
  }

  private judgeUnread(failure: Failure): false {
    this.isTurnedAway ||= !isStoreDown(failure);
    if (!this.failOpen || this.isTurnedAway) throw failure;
    logFailure(failure);
    if (Math.abs(Date.now() - this.failedOpenAt) > OUTAGE_GAP_MS) {
      process.emitWarning(`failOpen is letting revoked tokens in. ${failure.hint}`, 'PassportJwtWarning');
    }
    this.failedOpenAt = Date.now();
    return false;
  }
}
