// All text from a guest or a build passes through `plain` or `quote` on its way to a person.

const MAX_QUOTED = 160;

/** One line of limited length, with nothing in it that could drive a terminal. */
export function plain(text: string, most = MAX_QUOTED): string {
  const short = text.length > most ? `${text.slice(0, most)}...` : text;
  return short.replace(/\p{Cc}|\p{Bidi_Control}|\p{Zl}|\p{Zp}/gu, (character) => {
    const named = { '\r': '\\r', '\n': '\\n', '\t': '\\t' }[character];
    return named ?? `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;
  });
}

export const quote = (text: string): string => `"${plain(text)}"`;
