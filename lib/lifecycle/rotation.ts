// A rotation is two writes. The first may land though the store reports a fault, and then the client never gets the
// new token. So the old one stays good, and its grace period starts only with the second write.
import type { Login } from './logins';

const MAX_SPENT = 16;

/** `repeat` is a second tab or a retry, which gets the newest token again. It is one if spent after `since`. */
export function classifyUse(login: Login, generation: number, since: number): 'first' | 'repeat' | 'reuse' {
  if (generation === login.generation) return 'first';
  if (login.undelivered && generation === login.generation - 1) return 'repeat';
  return login.spent.some(([spent, at]) => spent === generation && at > since) ? 'repeat' : 'reuse';
}

export function rotate(login: Login): Login {
  return {
    ...(markDelivered(login, login.generation) ?? login),
    generation: login.generation + 1,
    undelivered: true,
  };
}

/** Undefined where there is nothing to write. */
export function markDelivered(login: Login, generation: number): Login | undefined {
  if (!login.undelivered || login.generation !== generation) return undefined;
  const spent: Login['spent'] = [...login.spent, [generation - 1, Date.now() / 1000]];
  return { ...login, spent: spent.slice(-MAX_SPENT), undelivered: false };
}
