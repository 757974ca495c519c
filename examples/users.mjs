// Stands in for your user table, which would hold a password hash for each user.
import { createHash, timingSafeEqual } from 'node:crypto';

const USERS = [
  { id: 'customer', roles: [] },
  { id: 'manager', roles: ['admin'] },
];

const digest = (text) => createHash('sha256').update(text).digest();

export function createUsers(sharedPassword) {
  const find = (id) => USERS.find((user) => user.id === id);
  const checkPassword = (id, password) =>
    typeof password === 'string' && timingSafeEqual(digest(password), digest(sharedPassword)) && find(id);
  return { find, checkPassword };
}
