// Every subject and stream that a farm uses. docs/nats-server.conf grants each to its users.
// Only ids that we made ourselves go into a name: never a submission's or an agent's own.
import { releaseName } from '../release.js';

/** Agents and coordinators of different releases share only these two, and so never share work. */
export const PRESENCE = 'xv6farm.presence';
/** The body is the caller's protocol version, in decimal. A header has its release. */
export const ROLL_CALL = 'xv6farm.roll-call';
export const RELEASE_HEADER = 'Xv6farm-Release';

const RELEASE = releaseName().replace(/\W/g, '-');
const SUBJECT = `xv6farm.${RELEASE}`;
export const JOBS_STREAM = `XV6FARM_JOBS_${RELEASE}`;
/** The one queue of all who speak version 1 of the protocol. */
export const V1_JOBS_STREAM = 'XV6FARM_V1_JOBS';
export const JOBS_CONSUMER = 'agents';
export const REPORTS_CONSUMER = 'coordinator';

export const jobsSubject = (channel: string): string => `${SUBJECT}.jobs.${channel}`;
export const reportsSubject = (channel: string): string => `${SUBJECT}.reports.${channel}`;
/** The name is a digest, or that of a large blob's part. */
export const blobSubject = (channel: string, name: string): string =>
  `${SUBJECT}.blobs.${channel}.${name}`;
/** The body is a job's id, or empty for all of them. */
export const cancelSubject = (channel: string): string => `${SUBJECT}.cancel.${channel}`;
export const openSubject = (channel: string, session: string): string =>
  `${SUBJECT}.open.${channel}.${session}`;
export const framesSubject = (to: 'agent' | 'client', session: string): string =>
  `${SUBJECT}.to-${to}.${session}`;

export const reportsStream = (channel: string): string => `XV6FARM_REPORTS_${channel}`;
export const blobsStream = (channel: string): string => `XV6FARM_BLOBS_${channel}`;

/** The channel to which a stream belongs, if it is one of ours. */
export function channelOfStream(stream: string): string | undefined {
  return /^XV6FARM_(?:REPORTS|BLOBS)_([0-9a-f]{16})$/.exec(stream)?.[1];
}

/** Whether a stream is the queue of another release. */
export function isOthersQueue(stream: string): boolean {
  return stream.startsWith('XV6FARM_JOBS_') && stream !== JOBS_STREAM;
}

/** The part of one of the subjects above that names the release. */
export function releaseOf(subject: string): string {
  return subject.split('.')[1];
}

/** The ids at the end of one of the subjects above: the channel, and for `open` the session. */
export function idsOf(subject: string): string[] {
  return subject.split('.').slice(3);
}
