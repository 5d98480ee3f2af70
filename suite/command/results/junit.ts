// JUnit XML. Each <testcase> is a case of 1 point, unless it has the properties `points` and `score`.
import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { BadResults, type ReportedCase, type ResultsReader } from './reader.js';

const START = /<testsuites?[\s>]/;

/** As the parser gives it when it keeps the order: one key is the tag's name. */
type XmlNode = Record<string, XmlNode[]> & { ':@'?: Record<string, string>; '#text'?: string };

export const junit: ResultsReader = {
  name: 'JUnit XML',
  recognises: (text) => /^\s*(<\?xml[^>]*>\s*)?<testsuites?[\s>]/m.test(text),

  read(text) {
    const start = text.search(START);
    if (start < 0) throw new BadResults('there is no <testsuite>');
    const last = [...text.matchAll(/<\/testsuites?\s*>/g)].at(-1);
    const xml = `<all>${text.slice(start, last && last.index + last[0].length).replace(/<\?xml[^>]*>/g, '')}</all>`;
    const valid = XMLValidator.validate(xml);
    if (valid !== true)
      throw new BadResults(
        `the XML is not whole: ${valid.err.msg.replace(/\s+/g, ' ').replace(/\.$/, '')}`,
      );
    const parser = new XMLParser({
      preserveOrder: true,
      ignoreAttributes: false,
      attributeNamePrefix: '',
      parseTagValue: false,
      htmlEntities: true,
    });
    const nodes = parser.parse(xml) as XmlNode[];
    const found = find(nodes, 'testcase');
    if (find(nodes, 'error').length > find(found, 'error').length)
      throw new BadResults('it has an <error> outside its test cases, so some may not have run');
    const names = found.map((node) => node[':@']?.name);
    return found.map((node) => caseOf(node, new Set(names).size < names.length));
  },
};

function find(nodes: XmlNode[], tag: string): XmlNode[] {
  return nodes.flatMap((node) =>
    tag in node ? [node] : find(Object.values(node).filter(Array.isArray).flat() as XmlNode[], tag),
  );
}

function caseOf(node: XmlNode, withClass: boolean): ReportedCase {
  const { name = '', classname } = node[':@'] ?? {};
  const faults = ['failure', 'error', 'skipped'].flatMap((tag) =>
    find(node.testcase, tag).map((fault) => {
      const body = fault[tag].map((child) => child['#text'] ?? '').join('');
      const message = fault[':@']?.message ?? '';
      const lead = tag === 'skipped' ? 'The grader skipped it.' : '';
      return [lead, body.includes(message) ? '' : message, body].filter(Boolean).join('\n');
    }),
  );
  const property = (key: string): number | undefined => {
    const value = find(node.testcase, 'property').find((each) => each[':@']?.name === key)?.[':@']
      ?.value;
    return value === undefined ? undefined : Number(value);
  };
  return {
    title: withClass && classname ? `${classname}.${name}` : name,
    passed: faults.length === 0,
    points: property('points') ?? 1,
    score: property('score'),
    text: faults.join('\n'),
  };
}
