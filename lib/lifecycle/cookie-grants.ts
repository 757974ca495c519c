// `issue` and `refresh` as `tokenCookies` needs them. Both call the issuer's own method, since a subclass's may refuse.
import { logFailure } from '../support/errors';
import { checkTokenFits } from './access-token';
import { loginIdOf, parseRefreshToken } from './refresh-token';
import { subjectOf } from './subject';
import { PARTS, type TokenIssuer } from './token-issuer';
import type { IssueOptions, TokenResponse } from './types';

/**
 * The browser's old login ends only once the new one stands, so a refusal logs nobody out. `maxLogins` applies last,
 * so that the old login does not push out another device's.
 */
export async function issueForCookies(
  tokens: TokenIssuer,
  [sub, claims, options]: [sub: string | number, claims?: object, options?: IssueOptions],
  endOldLogin: () => Promise<void>,
): Promise<TokenResponse> {
  const { grants, logins } = tokens[PARTS];
  const subject = subjectOf(sub) ?? '';
  let sid: string | undefined;
  try {
    const response = await grants.cookieLogins.during(subject, async () => {
      const issued = await tokens.issue(sub, claims, options);
      sid = sidOf(issued);
      checkTokenFits(issued.access_token, true);
      await endOldLogin();
      return issued;
    });
    await grants.endSurplus(subject);
    return response;
  } catch (error) {
    // Nobody gets its tokens, so it would only take room and show as a device.
    if (sid) await logins.end(sid).catch(logFailure);
    // Another login of this user may have started meanwhile, and left this to us.
    await grants.endSurplus(subject).catch(logFailure);
    throw error;
  }
}

export async function refreshForCookies(tokens: TokenIssuer, refreshToken: string): Promise<TokenResponse> {
  const response = await tokens[PARTS].grants.cookieRefreshes.during(refreshToken, () =>
    tokens.refresh(refreshToken),
  );
  checkTokenFits(response.access_token, true);
  return response;
}

/** In seconds. The client must get its token even if the store fails now, so then this is the issuer's default. */
export async function lifeOfRefreshToken(tokens: TokenIssuer, response: TokenResponse): Promise<number> {
  const { logins, settings } = tokens[PARTS];
  const sid = sidOf(response);
  const login = sid && (await logins.find(sid).catch(logFailure));
  return login ? logins.expiryOf(login) - Date.now() / 1000 : settings.refreshTokenTtl;
}

function sidOf(response: TokenResponse): string | undefined {
  const token = parseRefreshToken(response.refresh_token);
  return token && loginIdOf(token.handle);
}
