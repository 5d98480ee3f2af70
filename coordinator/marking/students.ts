// Finds whom an id, a login, an address or a name stands for, among a class's submissions.
import { number, spellings, plain, unaccented } from '../intake/roster/enrolment.js';
import type { Student, SubmissionInfo } from '../intake/types.js';

export interface Named {
  info: SubmissionInfo;
  /** Absent for a whole group, and where nothing names the student. */
  student?: Student;
}

const ACCOUNTS = ['lmsId', 'participant', 'sisId', 'email', 'login', 'github'] as const;

/** Two records that share one of these are of one person. A name alone is not enough. */
export function accountsOf(student: Student | undefined): string[] {
  return ACCOUNTS.flatMap((key) => (student?.[key] ? `${key} ${number(student[key])}` : []));
}

export class StudentFinder {
  /** What matches as it is written, and then what matches loosely. */
  private readonly tiers = [new Map<string, Named[]>(), new Map<string, Named[]>()];

  constructor(infos: readonly SubmissionInfo[]) {
    for (const info of infos) {
      const members = info.students.map((student) => ({ info, student }));
      const whole = members.length === 1 ? members[0] : { info };
      this.add(whole, [number(info.id)], spellings(info.id, unaccented));
      for (const member of members) {
        const { name = '', email } = member.student;
        const accounts = ACCOUNTS.flatMap((key) => member.student[key] ?? []).map(number);
        const local = email ? [plain(email.split('@')[0])] : [];
        this.add(
          member,
          [...accounts, ...spellings(name, plain)],
          [...local, ...spellings(name, unaccented)],
        );
      }
    }
  }

  /** One person may have several submissions. So the answer is a list of people, each a list. */
  find(text: string): Named[][] {
    const [exact, loose] = this.tiers;
    // `Ann Lee <ann@x.edu>` and `Ann Lee (ann)` go by what is in the brackets.
    const inner = /[<(]([^<>()]+)[>)]$/.exec(text)?.[1] ?? '';
    const [key, joined, bare] = [
      number(text.replace(/^#|^mailto:/i, '')),
      spellings(text, plain)[0],
      spellings(text, unaccented)[0],
    ];
    const isName = /\p{L}/u.test(text) && !text.includes('@');
    const tries = [
      [exact.get(key), isName && /[\s,]/.test(text) ? exact.get(joined) : []],
      [loose.get(key), isName ? loose.get(bare) : []],
      [exact.get(number(inner))],
    ];
    const found = tries
      .map((each) => [...new Set(each.flatMap((all) => all ?? []))])
      .find(({ length }) => length > 0);
    const people: Named[][] = [];
    for (const named of found ?? []) {
      const own = accountsOf(named.student);
      const same = people.find(([first]) =>
        accountsOf(first.student).some((each) => own.includes(each)),
      );
      if (same) same.push(named);
      else people.push([named]);
    }
    return people;
  }

  private add(named: Named, ...keys: string[][]): void {
    for (const [at, tier] of this.tiers.entries()) {
      for (const key of new Set(keys[at])) tier.set(key, [...(tier.get(key) ?? []), named]);
    }
  }
}
