// QEMU's `value,key=value,key` syntax, in which a doubled comma stands for a comma.

import { FarmError } from '../../protocol/index.js';

/** A first item with no `=` is the value of `firstKey`; any other such item means `item=on`. */
export function parseOptionList(
  text: string,
  keys: readonly string[] | 'any',
  firstKey?: string,
): Partial<Record<string, string>> {
  const options: Record<string, string> = {};
  for (const [index, raw] of (text.match(/(?:[^,]|,,)+/g) ?? []).entries()) {
    const item = raw.replaceAll(',,', ',');
    const equals = item.indexOf('=');
    const [key, value] =
      equals >= 0
        ? [item.slice(0, equals), item.slice(equals + 1)]
        : index === 0 && firstKey
          ? [firstKey, item]
          : [item, 'on'];
    if (keys !== 'any' && !keys.includes(key))
      throw new FarmError(`the option "${key}" is not supported`);
    options[key] = value;
  }
  return options;
}
