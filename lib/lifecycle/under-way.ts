import { sha256 } from '../support/digest';

/** The keys that some work is being done for. Work for one key may overlap. */
export class UnderWay {
  /** By digest, since a key may be a refresh token, and apps log their issuer. */
  private readonly counts = new Map<string, number>();

  has(key: string): boolean {
    return this.counts.has(sha256(key));
  }

  async during<T>(key: string, work: () => Promise<T>): Promise<T> {
    const digest = sha256(key);
    this.count(digest, 1);
    try {
      return await work();
    } finally {
      this.count(digest, -1);
    }
  }

  private count(digest: string, change: number): void {
    const count = (this.counts.get(digest) ?? 0) + change;
    if (count > 0) this.counts.set(digest, count);
    else this.counts.delete(digest);
  }
}
