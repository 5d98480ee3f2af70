// The job that replays a case for --sanitize, whatever its verdict.
import { create, notExamined, type Job, type Report } from '../../protocol/index.js';
import type { CaseState, SubmissionState } from '../model.js';
import type { RetryState } from './build-unit.js';
import { TRIES, type JobContext, type JobHandler } from './job-handler.js';

export class SanitizeHandler implements JobHandler {
  private agentId: string | undefined;

  constructor(
    private readonly context: JobContext,
    private readonly submission: SubmissionState,
    private readonly state: CaseState,
    readonly plan: RetryState = { losses: 0, lostBy: [] },
  ) {}

  prepare(): Pick<Job, 'explain'> | undefined {
    const { context, submission, state } = this;
    if (!context.wantsFindings(state)) return undefined;
    const { recorder, inPlace } = context;
    const { guests } = recorder.run.result(state);
    if (guests.length === 0) {
      recorder.findings(submission, state, [notExamined('No guest ran on the emulator.')]);
      return undefined;
    }
    const options = { ...recorder.run.info.options, seed: state.seed };
    const result = create('CaseResult', { guests });
    // With nothing of the case in the job, those that share a guest share the cached answer.
    return { explain: { sanitize: true, result, verdict: 'passed', options, inPlace } };
  }

  receive({ started, agentId, explanation }: Report): void {
    if (started) this.agentId = agentId;
    const findings = explanation?.sanitized?.findings;
    if (findings) this.context.recorder.findings(this.submission, this.state, findings);
  }

  end({ ending, cause = 'an agent gave no answer' }: Report): void {
    const { context, submission, state, agentId } = this;
    if (!context.wantsFindings(state)) return;
    let { losses, lostBy } = this.plan;
    if (ending !== 'handed-back' && agentId) [losses, lostBy] = [losses + 1, [...lostBy, agentId]];
    if (losses < TRIES) return context.sanitize(submission, state, { losses, lostBy });
    const text = `The replay failed ${TRIES} times, the last because ${cause}.`;
    context.recorder.findings(submission, state, [notExamined(text)]);
  }

  isObsolete(): boolean {
    return !this.state.findings && !this.context.wantsFindings(this.state);
  }
}
