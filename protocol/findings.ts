// The one kind of finding that is no bug: it says that a case, or a part of it, was not looked at.
import type { Finding } from './generated/messages.js';

export const NOT_EXAMINED = 'not-examined';

export const notExamined = (text: string, key = text): Finding => ({
  kind: NOT_EXAMINED,
  text,
  key,
});
