import { createVerifier } from 'passport-jwt-kit';
import { AUDIENCE as audience, createKey, ISSUER as issuer } from './fixtures.mjs';

const TENANTS = 10_000;

async function megabytes(kind) {
  // Twice, with a turn between, since native key handles are freed only after a collection.
  globalThis.gc();
  await new Promise(setImmediate);
  globalThis.gc();
  return process.memoryUsage()[kind] / 1e6;
}

/** Heap growth in MB after each count of steps. */
async function growth(counts, step) {
  const before = await megabytes('heapUsed');
  const results = {};
  for (let done = 1; done <= counts.at(-1); done++) {
    await step(done);
    if (counts.includes(done)) results[done] = (await megabytes('heapUsed')) - before;
  }
  return results;
}

function distinctTokens(claims) {
  const key = createKey('HS256');
  const verifier = createVerifier({ secretOrKey: key.text, issuer, audience });
  return growth([100_000, 1_000_000], async () => {
    const token = key.sign(claims);
    await verifier.verify(token);
    // The worst case: the cache keeps a token's payload only from its second use.
    await verifier.verify(token);
  });
}

/** Every tenant has its own key set with one RSA key. Past the bound, the oldest tenants are dropped. */
function tenants() {
  const { jwk, sign } = createKey('RS256');
  const fetch = async () => Response.json({ keys: [jwk] });
  const verifier = createVerifier({
    issuers: (iss) => ({ issuer: iss, audience, jwksUri: `${iss}/keys`, jwks: { fetch } }),
    cache: false,
  });
  return growth([TENANTS, 3 * TENANTS], (tenant) =>
    verifier.verify(sign({ iss: `https://t${tenant}.example.com` })),
  );
}

export async function measureMemory() {
  const groups = Array.from({ length: 250 }, (_, index) => `/departments/team-${index}`);
  return {
    'small tokens': await distinctTokens({}),
    '8 KB tokens': await distinctTokens({ groups }),
    tenants: await tenants(),
  };
}
