// The curl commands that `npm start` prints, each with the status that it gives when they run in order.
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export function describeTour(url, password, { access_token, refresh_token }) {
  const bearer = `-H 'Authorization: Bearer ${access_token}'`;
  const post = (body) => `-H 'Content-Type: application/json' -d '${JSON.stringify(body)}'`;
  const jar = join(tmpdir(), `cookies-${new URL(url).port}.txt`);
  const cookies = `-b '${jar}' -c '${jar}'`;
  const step = (status, what, path, options = '') =>
    `# ${status}: ${what}\ncurl -i ${url}${path} ${options}`.trim();

  return [
    '# By bearer header. A customer is logged in already, for 15 minutes.',
    step(200, 'a protected route', '/me', bearer),
    step(401, 'no token', '/me'),
    step(403, 'a customer is no admin', '/admin', bearer),
    step(200, 'log in', '/login', post({ username: 'customer', password })),
    step(200, 'refresh', '/refresh', post({ refresh_token })),
    step(204, 'log out', '/logout', post({ refresh_token })),
    step(401, 'the access token has ended too', '/me', bearer),
    '# By HttpOnly cookie.',
    step(204, 'log in', '/browser/login', `${cookies} ${post({ username: 'manager', password })}`),
    step(200, 'a protected route', '/me', cookies),
    step(200, 'a manager is an admin', '/admin', cookies),
    step(
      403,
      'from another site',
      '/logout-everywhere',
      `${cookies} -X POST -H 'Sec-Fetch-Site: cross-site'`,
    ),
    step(204, 'refresh', '/browser/refresh', `${cookies} -X POST`),
    step(204, 'log out', '/browser/logout', `${cookies} -X POST`),
    step(401, 'logged out', '/me', cookies),
  ].join('\n\n');
}
