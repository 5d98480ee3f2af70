// Names and outputs are the students' own text. These functions keep them text wherever they go.

/** What can drive a terminal, end or reorder a line, or is not allowed in XML. */
const ACTIVE = /[^\P{Cc}\n\t]|[\p{Bidi_Control}\p{Cs}\u2028\u2029\ufffe\uffff]/gu;

/** Spells out every such character, but for LF and tab. */
export function printable(text: string): string {
  return text.replace(ACTIVE, (character) => {
    const code = character.charCodeAt(0).toString(16).padStart(2, '0');
    return character === '\r' ? '\\r' : code.length === 2 ? `\\x${code}` : `\\u{${code}}`;
  });
}

/** For a name: it cannot start a line of its own, and pass for a part of the report. */
export function oneLine(text: string): string {
  return printable(text).replaceAll('\n', '\\n').replaceAll('\t', '\\t');
}

const ENTITIES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&#39;',
};

/** For HTML and XML, as content or in a quoted attribute. */
export function markup(text: string): string {
  return printable(text).replace(/[&<>"']/g, (character) => ENTITIES[character]);
}

/** JSON that reads back exactly, and is safe to print. */
export function json(value: unknown, indent?: number): string {
  return JSON.stringify(value, null, indent).replace(
    ACTIVE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
