// The job that replays a failed case to explain it.
import type { Job, Report } from '../../protocol/index.js';
import type { CaseState, SubmissionState } from '../model.js';
import type { RetryState } from './build-unit.js';
import { TRIES, type JobContext, type JobHandler } from './job-handler.js';

export class ExplainHandler implements JobHandler {
  private agentId: string | undefined;

  constructor(
    private readonly context: JobContext,
    private readonly submission: SubmissionState,
    private readonly state: CaseState,
    readonly plan: RetryState = { losses: 0, lostBy: [] },
  ) {}

  prepare(): Pick<Job, 'explain'> | undefined {
    const { context, state } = this;
    if (!context.wantsExplanation(state)) return undefined;
    const { run } = context.recorder;
    const explain = {
      result: { ...run.result(state), cached: false, durationMs: 0 },
      verdict: state.verdict!,
      difference: state.difference,
      options: { ...run.info.options, seed: state.seed },
      inPlace: context.inPlace,
    };
    return { explain };
  }

  receive({ started, agentId, explanation }: Report): void {
    if (started) this.agentId = agentId;
    if (explanation) this.context.recorder.explanation(this.submission, this.state, explanation);
  }

  end({ ending, cause }: Report): void {
    const { context, submission, state, agentId } = this;
    if (!context.wantsExplanation(state)) return;
    let { losses, lostBy } = this.plan;
    if (ending === 'lost' && agentId) [losses, lostBy] = [losses + 1, [...lostBy, agentId]];
    if (losses < TRIES) return context.explain(submission, state, { losses, lostBy });
    const message = `could not explain case ${state.number} of ${submission.id}: ${cause}`;
    context.recorder.emit({ type: 'warning', message });
    context.recorder.explanation(submission, state, { text: '' });
  }

  isObsolete(): boolean {
    return this.state.explaining && !this.context.wantsExplanation(this.state);
  }
}
