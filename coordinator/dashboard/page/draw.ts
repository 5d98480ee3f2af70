// Brings a part of the page up to date in place, so that focus, scrolling and a click under way all
// survive it.

import library from 'morphdom';

// Its types describe the CommonJS build, and the page loads the module.
const morphdom = library as unknown as typeof library.default;

const drawn = new WeakMap<Element, string>();

export const byId = (id: string): HTMLElement => document.getElementById(id)!;

/** `html` must come from the `h` tag, here or on the server. Returns whether it is new. */
export function draw(element: Element, html: string): boolean {
  const before = drawn.get(element);
  if (before === html) return false;
  drawn.set(element, html);
  const target = before === undefined ? element : (element.cloneNode() as Element);
  target.innerHTML = html;
  if (target !== element) {
    morphdom(element, target, {
      childrenOnly: true,
      onBeforeElUpdated: (from, to) => !from.isEqualNode(to),
    });
  }
  return true;
}

/** For a screen reader. */
export function say(text: string): void {
  byId('spoken').textContent = text;
}
