// Heap growth in MB, early and late in a long run. The two are the same where memory is bounded.
import { createVerifier } from 'passport-jwt-kit';
import { AUDIENCE as audience, createKey, ISSUER as issuer, liveHeap } from '../support/fixtures.mjs';

async function growth(counts, step) {
  const before = await liveHeap();
  const results = [];
  for (let done = 1; done <= counts.at(-1); done++) {
    await step(done);
    if (counts.includes(done)) results.push((await liveHeap()) - before);
  }
  return results;
}

function distinctTokens(counts, claims) {
  const key = createKey('HS256');
  const verifier = createVerifier({ secretOrKey: key.text, issuer, audience });
  return growth(counts, async () => {
    const token = key.sign(claims);
    // The worst case: the cache keeps a token's payload from its second use.
    for (let use = 0; use < 2; use++) await verifier.verify(token);
  });
}

/** Every tenant has its own key set with one RSA key. Past the bound, the oldest tenants are dropped. */
function tenants(counts) {
  const { jwk, sign } = createKey('RS256');
  const fetch = async () => Response.json({ keys: [jwk] });
  const verifier = createVerifier({
    issuers: (iss) => ({ issuer: iss, audience, jwksUri: `${iss}/keys`, jwks: { fetch } }),
    cache: false,
  });
  return growth(counts, (tenant) => verifier.verify(sign({ iss: `https://t${tenant}.example.com` })));
}

export async function memory({ quick }) {
  const groups = Array.from({ length: 250 }, (_, index) => `/departments/team-${index}`);
  const counts = (...full) => full.map((count) => (quick ? count / 10 : count));
  const rows = Object.entries({
    'small tokens': await distinctTokens(counts(30_000, 300_000), {}),
    '8 KB tokens': await distinctTokens(counts(3000, 30_000), { groups }),
    tenants: await tenants(counts(10_000, 30_000)),
  });
  const column = (index) => Object.fromEntries(rows.map(([name, figures]) => [name, figures[index]]));
  return { 'early, MB': column(0), 'late, MB': column(1) };
}
