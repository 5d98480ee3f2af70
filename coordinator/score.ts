// The one place where cases become points. The dashboard's page loads this file too.
import type { CaseState } from './model.js';

/** Without the noise of binary fractions, so that 0.1 and 0.2 make 0.3. */
export const rounded = (points: number): number => Math.round(points * 1e6) / 1e6;

export const pointsOf = (state: CaseState): number =>
  state.score ?? (state.verdict === 'passed' ? state.points : 0);

export const scoreOf = (cases: readonly CaseState[]): number =>
  rounded(cases.reduce((sum, state) => sum + pointsOf(state), 0));

export const maxScoreOf = (cases: readonly { points: number }[]): number =>
  rounded(cases.reduce((sum, { points }) => sum + points, 0));
