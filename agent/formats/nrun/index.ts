// The N.run format: `pre` and each case's scripts run under real bash. Start reading at runner.ts.
import type { InstalledSuite, SuiteFormat } from '../../shard/format.js';
import type { Workspace } from '../../shard/workspace/workspace.js';
import { homeOf, layOutSuite } from './layout.js';
import { NrunRunner } from './runner.js';
import { findSources } from './sources.js';
import { installStandIns } from './stand-ins.js';

export const nrun: SuiteFormat = {
  shapeOf: (suite) => ({
    home: homeOf(suite),
    reserved: ['tests'],
    sources: () => findSources(suite),
  }),
  install(workspace: Workspace): InstalledSuite {
    const { suite } = workspace;
    const standIns = installStandIns(workspace);
    return {
      layout: layOutSuite(suite, standIns.missing),
      inputs: suite.files.filter(({ path }) => !suite.testers.some((each) => each.path === path)),
      createRunner: (job) => new NrunRunner(workspace, standIns, job),
    };
  },
};
