type Container = Record<string | number, unknown>;

/**
 * A deep copy of parsed JSON, many times quicker than parsing again or `structuredClone`. It does not recurse, so no
 * depth overflows the stack, and spread keeps a `__proto__` member an own property.
 */
export function copyJson<T>(value: T): T {
  if (!isContainer(value)) return value;
  const root = shallowCopy(value);
  let pending: Container[] | undefined;
  for (let node: Container | undefined = root; node; node = pending?.pop()) {
    if (Array.isArray(node)) {
      for (let index = 0; index < node.length; index++) {
        const child: unknown = node[index];
        if (isContainer(child)) (pending ??= []).push((node[index] = shallowCopy(child)));
      }
    } else {
      for (const key in node) {
        const child: unknown = node[key];
        if (isContainer(child) && Object.hasOwn(node, key))
          (pending ??= []).push((node[key] = shallowCopy(child)));
      }
    }
  }
  return root as T;
}

function isContainer(value: unknown): value is Container {
  return typeof value === 'object' && value !== null;
}

function shallowCopy(value: Container): Container {
  return (Array.isArray(value) ? value.slice() : { ...value }) as Container;
}
